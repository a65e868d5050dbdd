"""From the paths that a user names to one recording."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from attitude_estimation.errors import InputError, suggestion
from attitude_estimation.recordings import limits, scales
from attitude_estimation.recordings.archives import files_in_folder
from attitude_estimation.recordings.bags.files import holds_bags, is_bag
from attitude_estimation.recordings.bags.reader import BagRecording
from attitude_estimation.recordings.conversion import check_options
from attitude_estimation.recordings.files import FileRecording
from attitude_estimation.recordings.groups import GROUPS, SENSORS, options
from attitude_estimation.recordings.recording import UNIX_FROM, Recording, in_order
from attitude_estimation.samples import NANOSECONDS, Log, Stream, join_logs
from attitude_estimation.settings import Settings


def open_recording(
    paths: str | Path | Iterable[str | Path],
    settings: Settings | None = None,
    groups: Collection[str] | None = None,
    subject: str = "",
) -> Recording:
    """Bags and other files that together make one recording.

    `groups` limits what is read. `subject` is a group that is of use on its own: a table may hold
    it without names, and without times.
    """
    settings = settings or Settings()
    check_options(settings)
    named = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not 0 < len(named) <= limits.FILES:
        raise InputError(f"A recording has 1 to {limits.FILES:,} files, not {len(named):,}.")
    wanted = [group for group in GROUPS if groups is None or group in groups]
    try:
        bags = [path for path in named if is_bag(_existing(path)) and not _is_of_tables(path)]
        tables = [path for path in named if path not in bags]
        if not tables:
            return BagRecording(bags, settings, wanted)
        files = FileRecording(tables, settings, wanted, subject, not bags)
        parts: list[Recording] = [files]
        rest = [group for group in wanted if not options(settings, group).file]
        parts += [BagRecording(bags, settings, rest)] if bags else []
    except OSError as error:
        raise InputError(f"{error.filename or named[0]}: {error.strerror or error}.") from error
    return _Joined(named, parts) if bags or files.has_several_clocks else files


def _existing(path: Path) -> Path:
    if not path.exists():
        beside = os.listdir(path.parent) if path.parent.is_dir() else []
        raise InputError(f"{path}: no such file or folder.{suggestion(path.name, beside[:2000])}")
    if not path.is_file() and not path.is_dir():
        raise InputError(f"{path} is a pipe or a device. Save it as a file first.")
    return path


def _is_of_tables(path: Path) -> bool:
    return path.is_dir() and not holds_bags(path) and bool(files_in_folder(path))


class _Joined(Recording):
    """Several files of which one at least is no bag. Each may have a clock of its own."""

    def __init__(self, paths: Sequence[Path], parts: list[Recording]) -> None:
        super().__init__(paths, parts[0].settings, parts[0].groups)
        self._parts = parts
        for part in parts:
            if twice := self.sources.keys() & part.sources.keys() - {"estimate"}:
                group = min(twice)
                raise InputError(f"{self.name}: '{group}' is both in a bag and in a table.")
            self.sources |= part.sources
            self.contents += part.contents
            self.was_frd |= part.was_frd
            self.is_from_one_place |= part.is_from_one_place

    def describe(self) -> str:
        return " ".join(part.describe() for part in self._parts)

    def _advice(self) -> str:
        return " ".join(part._advice() for part in self._parts)

    def diagnostics(self) -> Iterator[tuple[int, str, dict[str, str]]]:
        return self._parts[-1].diagnostics()

    def _blocks(self) -> Iterator[Log]:
        log: Log = {}
        for part in self._parts:
            log = join_logs(part._blocks()) | log
            self._notices |= part._notices
            self._first_dropped |= part._first_dropped
            self.dropped |= part.dropped
        log = self._on_one_clock(in_order(log))
        self._check_overlap(log)
        yield from self._split(log)

    def _on_one_clock(self, log: Log) -> Log:
        """Where Unix times meet times that count from the epoch, all become Unix times."""
        counted = [group for group, stream in log.items() if stream.times.max() < UNIX_FROM]
        if len(counted) in (0, len(log)):
            return log
        self.notice(f"The times of {', '.join(counted)} count from epoch, {self.settings.epoch}.")
        shift = scales.epoch_of(self.settings)
        for group in counted:
            s = log[group]
            arrival = None if s.arrival is None else s.arrival + shift
            log[group] = Stream(s.times + shift, s.values, s.covariance, arrival)
        return log

    def _check_overlap(self, log: Log) -> None:
        spans = {
            g: (log[g].times.min(), log[g].times.max()) for g in (*SENSORS, "true") if g in log
        }
        if not spans:
            return
        pacer = max(spans, key=lambda group: spans[group][1] - spans[group][0])
        for group, (first, last) in spans.items():
            if first < last and (last < spans[pacer][0] or first > spans[pacer][1]):
                offset = (spans[pacer][0] - first) / NANOSECONDS
                raise InputError(
                    f"{self.name}: '{group}' and '{pacer}' share no time. If they have clocks of "
                    f"their own, set input.{group}.time_offset; {offset:.15g} starts them together."
                )
