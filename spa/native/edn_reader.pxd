# Marks edn_reader.pyx for the build.
