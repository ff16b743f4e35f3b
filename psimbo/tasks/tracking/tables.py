"""The tracking task's tables, which are runs.csv, summary.csv and sweeps.csv, and its ranking."""

from psimbo.analysis.ranking import rank_tracking
from psimbo.analysis.table_kinds import SUITE
from psimbo.analysis.task_tables import TaskTables

TABLES = TaskTables(SUITE, rank_tracking)
