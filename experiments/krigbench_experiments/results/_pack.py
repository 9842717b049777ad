"""python -m krigbench_experiments.results._pack FOLDER... NAME ships sweeps' results as NAME.

They replace the rows of their methods and settings in NAME. Other rows stay.
"""

import sys
from pathlib import Path
from typing import Any

# Options are in the labels already, and these would take most of the room.
LEFT_OUT = ("theta_hat", "cvpe_path", "error_quantiles", "finished")
TABLE, RECORD = "results.csv.gz", Path(".hydra", "provenance.yaml")


def record_of(folder: Path) -> dict[str, Any]:
    import yaml

    return yaml.safe_load((folder / RECORD).read_bytes())


def pack(source: Path, target: Path) -> None:
    import pandas as pd
    import yaml

    def read(path: Path) -> pd.DataFrame:
        """As text, so that every score keeps its digits, and a method that is run again ties."""
        return pd.read_csv(path, dtype=str, keep_default_na=False)

    frame, record = read(source / "results.csv"), record_of(source)
    frame = frame[[c for c in frame if c == "problem.part" or not (c in LEFT_OUT or "." in c)]]
    public = {key: record[key] for key in ("task", "command", "platform", "versions")}
    if (target / TABLE).is_file():
        earlier, made = read(target / TABLE), record_of(target)
        old, new = (each.set_index(["method", "setting"]).index for each in (earlier, frame))
        frame = pd.concat([earlier[~old.isin(new)], frame]).fillna("")
        public["command"] = "\n".join(
            dict.fromkeys([*made["command"].split("\n"), record["command"]])
        )
        public["versions"] = made["versions"] | record["versions"]
    (target / RECORD).parent.mkdir(parents=True, exist_ok=True)
    (target / RECORD).write_text(yaml.safe_dump(public, sort_keys=False), encoding="utf-8")
    frame.to_csv(target / TABLE, index=False, compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    *folders, name = sys.argv[1:]
    for folder in folders:
        pack(Path(folder), Path(__file__).parent / name)
