"""The networks whose addresses may be a proxy's, and not a reader's."""

import ipaddress
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.privacy.visitors import network_of
from dp_pageviews.sources.logs.addresses import Network


def _networks(text: str) -> tuple[Network, ...]:
    return tuple(map(ipaddress.ip_network, text.split()))


PRIVATE = _networks("""
    10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16
    ::1/128 fc00::/7 fe80::/10
""")

# The ranges that each publishes for firewalls. Of CloudFront's, only the large ones are here.
CDNS = {
    "Cloudflare": _networks("""
        103.21.244.0/22 103.22.200.0/22 103.31.4.0/22 104.16.0.0/13 104.24.0.0/14
        108.162.192.0/18 131.0.72.0/22 141.101.64.0/18 162.158.0.0/15 172.64.0.0/13
        173.245.48.0/20 188.114.96.0/20 190.93.240.0/20 197.234.240.0/22 198.41.128.0/17
        2400:cb00::/32 2405:8100::/32 2405:b500::/32 2606:4700::/32 2803:f800::/32
        2a06:98c0::/29 2c0f:f248::/32
    """),
    "Fastly": _networks("""
        23.235.32.0/20 43.249.72.0/22 103.244.50.0/24 103.245.222.0/23 103.245.224.0/24
        104.156.80.0/20 140.248.64.0/18 140.248.128.0/17 146.75.0.0/17 151.101.0.0/16
        157.52.64.0/18 167.82.0.0/17 167.82.128.0/20 167.82.160.0/20 167.82.224.0/20
        172.111.64.0/18 185.31.16.0/22 199.27.72.0/21 199.232.0.0/16
        2a04:4e40::/32 2a04:4e42::/32
    """),
    "Amazon CloudFront": _networks("""
        3.160.0.0/13 3.168.0.0/14 3.172.0.0/17 13.32.0.0/15 13.35.0.0/16 13.124.199.0/24
        13.224.0.0/14 13.249.0.0/16 15.158.0.0/16 18.64.0.0/14 18.68.0.0/16 52.46.0.0/18
        52.82.128.0/19 52.84.0.0/15 54.182.0.0/16 54.192.0.0/16 54.230.0.0/16 54.239.128.0/18
        54.239.192.0/19 54.240.128.0/18 64.252.64.0/18 64.252.128.0/18 70.132.0.0/18
        71.152.0.0/17 130.176.0.0/16 143.204.0.0/16 144.220.0.0/16 204.246.164.0/22
        204.246.168.0/22 205.251.208.0/20 216.137.32.0/19 2600:9000::/28
    """),
    "Akamai": _networks("""
        2.16.0.0/13 23.0.0.0/12 23.32.0.0/11 23.64.0.0/14 23.72.0.0/13 23.192.0.0/11
        69.192.0.0/16 72.246.0.0/15 88.221.0.0/16 92.122.0.0/15 95.100.0.0/15 96.6.0.0/15
        96.16.0.0/15 104.64.0.0/10 118.214.0.0/16 173.222.0.0/15 184.24.0.0/13 184.50.0.0/15
        184.84.0.0/14 2600:1400::/24 2a02:26f0::/32
    """),
    "Google's load balancer": _networks("35.191.0.0/16 130.211.0.0/22"),
}


def are_in(ranges: Iterable[Network], networks: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """`networks` are as `network_of` gives them, and sorted."""
    found = np.zeros(len(networks), bool)
    for each in ranges:
        first = np.uint64(network_of(each.network_address))
        last = np.uint64(network_of(each.broadcast_address))
        found[networks.searchsorted(first) : networks.searchsorted(last, "right")] = True
    return found
