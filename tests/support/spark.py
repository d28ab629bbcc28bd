def bytes_read(spark):
    """From local files, by a local Spark, since it started."""
    statistics = spark._jvm.org.apache.hadoop.fs.FileSystem.getGlobalStorageStatistics()
    local = statistics.get("file")
    return local.getLong("bytesRead") if local else 0
