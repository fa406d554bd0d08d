# Marks keys.py for the build.
