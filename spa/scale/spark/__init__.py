"""Shards on Apache Spark. Only `needs` can be imported without the extra `spark`."""
