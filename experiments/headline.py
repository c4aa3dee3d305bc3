"""The table of the headline experiment."""

from experiments.jobs import Results


def report(results: Results) -> None:
    columns = ["tracker", "scene", *results.swept, "runs", "gospa", "gospa_ci"]
    print(results.write(results.table[columns], "headline.csv").round(3).to_string(index=False))
