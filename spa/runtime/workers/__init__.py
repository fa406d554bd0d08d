"""`--workers`: shards in local processes.

`steps` orders the input, and `rounds` merges what the shards find. Between the two, events reach their
shards by a `shuffle`, or because the reading is `replicated`.

May import: `runtime`, `runtime.sharding`.
"""
