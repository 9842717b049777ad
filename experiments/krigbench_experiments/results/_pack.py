"""python -m krigbench_experiments.results._pack FOLDER NAME ships a sweep's results as NAME."""

import sys
from pathlib import Path

# Options are in the labels already, and these would take most of the room.
LEFT_OUT = ("theta_hat", "cvpe_path", "error_quantiles", "finished")
RECORD = Path(".hydra", "provenance.yaml")


def pack(source: Path, target: Path) -> None:
    import pandas as pd
    import yaml

    # As text, so that every score keeps its digits, and a method that is run again ties.
    frame = pd.read_csv(source / "results.csv", dtype=str, keep_default_na=False)
    kept = [name for name in frame if name not in LEFT_OUT and "." not in name]
    record = yaml.safe_load((source / RECORD).read_bytes())
    public = {key: record[key] for key in ("task", "command", "platform", "versions")}
    (target / RECORD).parent.mkdir(parents=True, exist_ok=True)
    (target / RECORD).write_text(yaml.safe_dump(public, sort_keys=False), encoding="utf-8")
    repeatable = {"method": "gzip", "mtime": 0}
    frame[kept].to_csv(target / "results.csv.gz", index=False, compression=repeatable)


if __name__ == "__main__":
    folder, name = sys.argv[1:]
    pack(Path(folder), Path(__file__).parent / name)
