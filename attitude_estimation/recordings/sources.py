"""What every reader of one file offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from enum import IntEnum
from fnmatch import fnmatchcase

from attitude_estimation.recordings.archives import File
from attitude_estimation.recordings.groups import options
from attitude_estimation.recordings.recording import Recording
from attitude_estimation.samples import Log


class Match(IntEnum):
    """By what a file is known to hold a group, the surest first."""

    NAME = 0  # a setting, the usual names, or the format itself
    LAYOUT = 1
    COMMON_NAME = 2  # such as ax, lat or temperature, which many files have on the side
    GUESS = 3


class Source(ABC):
    """A file or sheet. `offers` has the groups in it, each with its rank among other files'."""

    def __init__(self, file: File, recording: Recording) -> None:
        self.file, self.name = file, file.name
        self.recording, self.settings = recording, recording.settings
        self.offers: dict[str, tuple[Match, int]] = {}
        self.origins: dict[str, str] = {}  # of each group: its columns or messages

    @abstractmethod
    def read(self, groups: Collection[str]) -> Log:
        """Samples in SI and UTC, before the settings turn their axes or offset their times."""

    @abstractmethod
    def describe(self) -> str:
        """A sentence on what there is."""

    def is_chosen_for(self, group: str) -> bool:
        """Whether `input.GROUP.file` names this file."""
        pattern = options(self.settings, group).file.removeprefix("./").casefold()
        names = self.name.casefold(), self.name.casefold().removesuffix(".gz")
        endings = (f"/{name}" for name in (*names, names[1].rpartition(".")[0]))
        return bool(pattern) and any(
            name.endswith(f"/{pattern}") or fnmatchcase(name, f"*/{pattern}") for name in endings
        )

    def may_hold(self, group: str) -> bool:
        given = options(self.settings, group)
        return given.topic != "none" and (not given.file or self.is_chosen_for(group))

    def notice(self, clause: str) -> None:
        self.recording.notice(f"{self.name}: {clause}.")
