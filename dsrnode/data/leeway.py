"""What a table may hold besides finite numbers, when a job is going to prepare it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dsrnode.data.readers.cells import loosely
from dsrnode.problems.job import Job


@dataclass(frozen=True)
class Leeway:
    """By default there is none, so that a fault is refused with its file, line and cell."""

    gaps: bool = False  # missing values in a table, which are kept as NaN
    gaps_in_arrays: bool = False  # the same where NaN is more often a mistake
    gaps_in_frames: bool = False  # NaN in b alone, for a reading that a tracked frame lacks
    any_text: bool = False
    text_columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, job: Job | None) -> Leeway:
        """None stands for the jobs that a node will be given later."""
        if job is None:
            return cls(gaps=True, any_text=True)
        gaps = any((job.impute, job.drop_incomplete, job.exclude, job.describe))
        lists = [text for text in (job.categorical, job.exclude) if text]
        names = (*lists, *(name for text in lists for name in text.split(",")))
        coded = [item.rpartition("=")[0] for item in (job.missing_codes or "").split(",") if item]
        return cls(
            gaps=gaps,
            gaps_in_arrays=gaps,
            gaps_in_frames=job.track,
            any_text=job.describe,
            text_columns=tuple(map(loosely, (*names, *coded))),
        )

    def for_table(self) -> Leeway:
        """For the reader of a file that holds both A and b."""
        return replace(self, gaps=self.gaps or self.gaps_in_frames)

    def for_measurements(self) -> Leeway:
        """For the reader of a file that holds b."""
        return Leeway(gaps=self.gaps_in_arrays or self.gaps_in_frames)

    def takes_text_in(self, name: str) -> bool:
        return self.any_text or loosely(name) in self.text_columns


STRICT = Leeway()
