"""How these scripts report."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Differs, Exactly, Near, Printed, Row, report  # noqa: F401
