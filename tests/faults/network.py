"""A private network namespace, in which a test can make packets vanish."""

import ctypes
import os
import subprocess
import sys

from twisted.trial.unittest import SkipTest

from tests.tools import require, unavailable

_NETWORK = 0x40000000


class PrivateNetwork:
    """The test's thread, and all that it starts from now on, have a loopback of their own."""

    def __init__(self, test):
        if sys.platform != "linux":
            raise unavailable("only Linux has network namespaces")
        self._nft, ip = require("nft", "/usr/sbin/nft"), require("ip", "/usr/sbin/ip")
        libc = ctypes.CDLL(None, use_errno=True)
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        test.addCleanup(os.close, home)
        if libc.unshare(_NETWORK):
            raise SkipTest(f"no network namespace here: {os.strerror(ctypes.get_errno())}")
        test.addCleanup(lambda: test.assertEqual(libc.setns(home, _NETWORK), 0))
        subprocess.run([ip, "link", "set", "lo", "up"], check=True)
        if subprocess.run([self._nft, "add table inet test"], capture_output=True).returncode:
            raise SkipTest("this kernel has no nftables")
        # On input, so that the sender is told nothing.
        self._run("add chain inet test in { type filter hook input priority 0; }")

    def drop(self, port, ways=("dport", "sport")):
        for way in ways:
            self._run(f"add rule inet test in tcp {way} {port} drop")

    def mend(self):
        self._run("flush chain inet test in")

    def _run(self, command):
        subprocess.run([self._nft, command], check=True)
