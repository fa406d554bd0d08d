"""Sources, sinks, and the pipeline that joins them to the engine."""
