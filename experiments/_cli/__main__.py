from rankrl.experiments._cli import main

main()
