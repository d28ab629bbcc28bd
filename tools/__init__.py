"""What the Makefile runs: the demo, a local Airflow and the measurements in docs/."""
