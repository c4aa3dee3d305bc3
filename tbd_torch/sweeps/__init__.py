"""Running a command many times through Hydra's launchers, and collecting the results."""
