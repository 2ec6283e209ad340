package main

import (
	"crypto/ecdh"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
)

const wireGuardPort = 51820

// keyOf derives a key from an address, so that the two ends need no exchange. Nothing in a lab is secret.
func keyOf(addr netip.Addr) (*ecdh.PrivateKey, error) {
	seed := sha256.Sum256(addr.AsSlice())
	return ecdh.X25519().NewPrivateKey(seed[:])
}

// carryInWireGuard sets wireguard-go up as its own command does: with TUN offloads, UDP offloads and the default MTU.
func (e ends) carryInWireGuard(route netip.Prefix) error {
	own, ownErr := keyOf(e.local)
	other, otherErr := keyOf(e.remote)
	tun, err := openDevice("wg0", device.DefaultMTU, route)
	if err := errors.Join(ownErr, otherErr, err); err != nil {
		return err
	}
	wg := device.NewDevice(tun, conn.NewDefaultBind(), device.NewLogger(device.LogLevelError, "wireguard: "))
	err = wg.IpcSet(fmt.Sprintf("private_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=%s\nallowed_ip=%s\n",
		own.Bytes(), wireGuardPort, other.PublicKey().Bytes(), netip.AddrPortFrom(e.remote, wireGuardPort), route))
	if err := errors.Join(err, wg.Up()); err != nil {
		return err
	}
	ready()
	<-wg.Wait()
	return nil
}
