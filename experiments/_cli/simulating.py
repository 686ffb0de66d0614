"""``rankrl simulate``, ``rankrl bench`` and ``rankrl reproduce``."""

import importlib
from contextlib import closing
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rankrl._base import (
    RankrlError,
    checked_table,
    located,
    make_folder,
    read_toml,
    unknown,
    whole,
    write_atomically,
)
from rankrl._report import HEADINGS, JSON_VERSION, write_tables
from rankrl.experiments._cli.ranking import AsJson, Report, check_report
from rankrl.experiments._cli.terminal import json_text, say, show_table, tell, warn
from rankrl.experiments._runner import Runner
from rankrl.experiments._specs import EnvSpec
from rankrl.experiments._trials.design import FILE_KEYS, control_of, design_of
from rankrl.experiments._trials.simulation import Job, Simulation, tuned
from rankrl.experiments._truth import treatments_of

Workers = Annotated[int | None, Option(help="Local processes. The default is one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Out = Annotated[
    Path | None, Option(metavar="FOLDER", help="Keep results here, and resume from them.")
]
Seed = Annotated[int | None, Option(help="Overrides the file's. The default is 0.")]

_STUDIES = (
    "recovery",
    "samplers",
    "application",
    "calibration",
    "practice",
    "regret",
    "trials",
    "doses",
    "designs",
    "real",
)


def simulate(
    file: Annotated[Path, Argument(metavar="DESIGN.toml", help="The design and its environment.")],
    replications: Annotated[
        int | None, Option(help="Overrides the file's. The default is 1,000.")
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Simulate an adaptive trial, beside equal allocation and under the null."""
    from rankrl.experiments._trials.report import headline, readable

    runner, table = Runner(workers, scheduler, out, progress=True), read_toml(file)
    with located(file):
        table = checked_table(table, FILE_KEYS)
        design = design_of(table)
        make_env = EnvSpec(table.get("environment", {}), str(file.resolve().parent))
        with located("In [environment]"), closing(make_env()) as env:
            treatments = treatments_of(env)
        with located("In [design]"):
            control_of(design, treatments)
        count = whole(
            "replications",
            table.get("replications", 1000) if replications is None else replications,
            2,
        )
        seed = whole("seed", table.get("seed", 0) if seed is None else seed)
    if out is not None:
        make_folder(out)
    check_report(report, file)
    if (level := table.get("false_winner_rate")) is not None:
        design = tuned(make_env, design, level, count, seed, runner, "tuning")
    simulation = Simulation(Job(make_env, design, seed, "trial"), count, runner, "trials")
    estimates = simulation.table()
    if report is not None:
        simulation.report(report)
    if as_json:
        found = {
            "version": JSON_VERSION,
            "design": asdict(design),
            "replications": count,
            "seed": seed,
        }
        parts = {"summary": simulation, "equal": simulation.equal}
        parts |= {"null": simulation.null, "equal_null": simulation.equal.null}
        print(json_text(found | {name: part.summary() for name, part in parts.items()}))
        return
    say(headline(estimates, count))
    if level is not None:
        say(f"superiority = {design.superiority:g} was tuned for {level:.1%}, on other seeds.")
    say("")
    show_table(readable(estimates))
    say("", "± is one Monte Carlo standard error.")


def bench(
    file: Annotated[
        Path | None, Argument(metavar="[SUITE.toml]", help="The default is the full suite.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="A small suite, in under a minute.")] = False,
    steps: Annotated[int | None, Option(help="Overrides the suite's.")] = None,
    seeds: Annotated[int | None, Option(help="Runs of each agent in each environment.")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Benchmark agents on environments. Exits with 1 if any run failed."""
    from rankrl.experiments._bench import report as views
    from rankrl.experiments._bench.scores import run_suite
    from rankrl.experiments._bench.suite import Suite

    if file is not None and quick:
        raise RankrlError("Give a suite's file or --quick, not both.")
    runner = Runner(workers, scheduler, out, progress=True)
    built_in = files("rankrl.experiments._bench") / ("quick.toml" if quick else "full.toml")
    given = {"steps": steps, "seeds": seeds, "seed": seed}
    suite = Suite.read(file or str(built_in), {k: v for k, v in given.items() if v is not None})
    if out is not None:
        make_folder(out)
    check_report(report, file)
    board = run_suite(suite, runner)
    if report is not None:
        write_atomically(report, views.bench_page(board))
    if out is not None:
        views.write_results(board, out)
    if as_json:
        print(json_text({"version": JSON_VERSION, **board.as_json()}))
    else:
        say(f"The agents, ranked by rankrl over {suite.seeds} seeds of {suite.steps:,} steps:")
        show_table(views.ranking_table(board), HEADINGS)
        for name, table in views.tables(board).items():
            say("", f"== {name} ==")
            show_table(table)
        say("", views.LEGEND)
    warn(views.failure_lines(board))
    raise typer.Exit(int(bool(board.failures)))


def reproduce(
    studies: Annotated[
        list[str] | None,
        Argument(metavar="[STUDY]...", help=f"Of {', '.join(_STUDIES)}. The default is all."),
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Few replications: it shows that all runs.")
    ] = False,
    seed: Annotated[int, Option(help="Seeds every study.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="The default is rankrl-evidence, or rankrl-evidence-quick."),
    ] = None,
) -> None:
    """Reproduce the paper's results and rankrl's own claims, as tables and figures."""
    from rankrl._report import drawing
    from rankrl.experiments._studies.study import Lab

    for name in studies or ():
        if name not in _STUDIES:
            raise unknown("study", name, _STUDIES)
    folder = out or Path("rankrl-evidence-quick" if quick else "rankrl-evidence")
    runner = Runner(workers, scheduler, folder / "replications", progress=True)
    lab = Lab(runner, quick, whole("seed", seed))
    make_folder(folder)
    for name in studies or _STUDIES:
        findings = importlib.import_module(f"rankrl.experiments._studies.{name}").run(lab)
        write_tables(folder, findings.tables)
        for title, figure in findings.figures.items():
            write_atomically(folder / f"{title}.png", drawing.rendered(figure, "png"))
        for title, page in findings.pages.items():
            write_atomically(folder / f"{title}.html", page)
        for title, table in findings.tables.items():
            say("", f"== {title} ==")
            show_table(table.map(lambda x: f"{x:.3f}" if isinstance(x, float) else x))
    tell(f"Wrote the tables and figures to {folder}.")
