"""Small files as devices and people save them, and a short way to read them."""

from attitude_estimation import load_settings
from attitude_estimation.recordings import open_recording


def rows(header, row, count=8, separator=","):
    """A table whose row k has the cells `row(k)`."""
    lines = [separator.join(map(str, row(k))) for k in range(count)]
    return "\n".join([*filter(None, [header]), *lines, ""])


def saved(folder, files, subject="", whole=False, **given):
    """The recording of some files, by name. `gyro_unit` stands for `input.gyro.unit`."""
    files = files if isinstance(files, dict) else {"log.csv": files}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    changes = {
        key if key in ("epoch", "frame") else f"input.{key.replace('_', '.', 1)}": value
        for key, value in given.items()
    }
    paths = [folder] if whole else [folder / name for name in files]
    return open_recording(paths, load_settings(None, changes), subject=subject)


def firsts(recording):
    """The first sample of each group, to six figures."""
    log = recording.read()
    return {group: [float(f"{v:.6g}") for v in s.values[0]] for group, s in log.items()}
