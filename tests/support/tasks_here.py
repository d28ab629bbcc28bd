"""Runs Spark's tasks in this process, for stories that are about the ledger and not about Spark."""

from types import SimpleNamespace


class LocalRDD:
    """The part of an RDD that our jobs use. Each step runs at once."""

    context = SimpleNamespace(defaultParallelism=1)

    def __init__(self, partitions):
        self._partitions = partitions

    @classmethod
    def of(cls, items, slices):
        return cls([list(items[number::slices]) for number in range(slices)])

    def getNumPartitions(self):
        return len(self._partitions)

    def mapPartitionsWithIndex(self, work):
        return LocalRDD([list(work(n, iter(items))) for n, items in enumerate(self._partitions)])

    def mapPartitions(self, work):
        return self.mapPartitionsWithIndex(lambda _, items: work(items))

    def coalesce(self, number):
        return LocalRDD([self.collect()])

    def map(self, work):
        return self.mapPartitionsWithIndex(lambda _, items: map(work, items))

    def flatMap(self, work):
        return self.mapPartitionsWithIndex(lambda _, items: [y for x in items for y in work(x)])

    def partitionBy(self, number, partition_of):
        partitions = [[] for _ in range(number)]
        for key, value in self.collect():
            partitions[partition_of(key) % number].append((key, value))
        return LocalRDD(partitions)

    def persist(self, level):
        return self

    def unpersist(self):
        return self

    def collect(self):
        return [item for items in self._partitions for item in items]
