"""The studies behind ``rankrl reproduce``. Each module has ``run(lab) -> Findings``."""
