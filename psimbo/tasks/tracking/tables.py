"""The tracking task's ranking and its tables: runs.csv, summary.csv and sweeps.csv."""

from psimbo.analysis.ranking import rank_tracking
from psimbo.analysis.table_kinds import SUITE
from psimbo.analysis.task_tables import TaskTables

TABLES = TaskTables(SUITE, rank_tracking)
