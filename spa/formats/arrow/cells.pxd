# Marks cells.pyx for the build.
