"""The real programs that tests need, and certificates for those that speak TLS."""

import os
import shutil
import subprocess


def lacking(what, group):
    """Skips the test, or fails it where `SPA_REQUIRE_<group>` is set, as in CI."""
    import pytest  # The benchmarks use these helpers too.

    (pytest.fail if os.environ.get(f"SPA_REQUIRE_{group}") else pytest.skip)(f"{what} is not installed")


def installed(*names):
    """The path of the first of these that is there, or None."""
    path = os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin:/lib/systemd"
    return next(filter(None, (shutil.which(name, path=path) for name in names)), None)


def need(*names, group):
    return installed(*names) or lacking(names[0], group)


def certificates(folder, key_usage="keyCertSign"):
    """An authority `ca`, and `server` (for 127.0.0.1) and `client`, which it has signed. Gives the folder."""

    def certify(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        request = ["req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *more]
        subprocess.run(
            [need("openssl", group="SENDERS"), *request], cwd=folder, check=True, capture_output=True
        )

    certify("ca", *(["-addext", f"keyUsage={key_usage}"] if key_usage else []))
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certify("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify("client", *signed)
    return folder
