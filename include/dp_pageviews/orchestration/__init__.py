"""Everything that imports Airflow. Nothing here needs Spark, Tumult or Great Expectations."""
