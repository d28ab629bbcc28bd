import os
import tempfile

from tools.local_airflow import CHECKOUT

# Airflow reads these, and writes its configuration, as it is imported.
_airflow_home = tempfile.TemporaryDirectory()
os.environ["AIRFLOW_HOME"] = _airflow_home.name
os.environ["AIRFLOW__CORE__PLUGINS_FOLDER"] = str(CHECKOUT / "plugins")
