"""Keyed queries shard by key. The same shards run in local worker processes and on Spark's executors."""
