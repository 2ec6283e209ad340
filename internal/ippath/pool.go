package ippath

import "net/netip"

// FreeAddress finds an address of a pool that is not taken, starting at a turn. The first and the last stay unused.
func FreeAddress(pool netip.Prefix, turn uint64, taken func(netip.Addr) bool) (netip.Addr, bool) {
	size := uint64(1)<<min(32, pool.Addr().BitLen()-pool.Bits()) - 2
	for step := range size {
		if addr := nth(pool, 1+(turn+step)%size); !taken(addr) {
			return addr, true
		}
	}
	return netip.Addr{}, false
}

func nth(pool netip.Prefix, n uint64) netip.Addr {
	bytes := pool.Masked().Addr().AsSlice()
	for i := len(bytes) - 1; n > 0; i, n = i-1, n>>8 {
		bytes[i] |= byte(n)
	}
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}
