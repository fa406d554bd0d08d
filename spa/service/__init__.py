"""The daemon: configuration, durable state, reload and HTTP."""
