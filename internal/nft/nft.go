// Package nft builds the few kinds of nftables rule that the gateways and the lab use.
package nft

import (
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// Part is a match or an action of a rule.
type Part []expr.Any

// The verdicts.
var (
	Accept = Part{&expr.Verdict{Kind: expr.VerdictAccept}}
	Drop   = Part{&expr.Verdict{Kind: expr.VerdictDrop}}
)

// Reply matches packets of a connection that the kernel has seen before.
var Reply = Part{
	&expr.Ct{Register: 1, Key: expr.CtKeySTATE},
	&expr.Bitwise{
		SourceRegister: 1, DestRegister: 1, Len: 4, Xor: make([]byte, 4),
		Mask: binaryutil.NativeEndian.PutUint32(expr.CtStateBitESTABLISHED | expr.CtStateBitRELATED),
	},
	&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: make([]byte, 4)},
}

// TCP matches that protocol, and Acknowledging those of its segments that cannot open a connection.
// Unlike Reply, they do not make the kernel track every connection.
var (
	TCP           = meta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_TCP})
	Acknowledging = Part{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: 13, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{0x10}, Xor: []byte{0}},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: []byte{0}},
	}
)

func meta(key expr.MetaKey, value []byte) Part {
	return Part{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value}}
}

func interfaceName(name string) []byte {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return padded
}

// In matches the incoming interface.
func In(name string) Part { return meta(expr.MetaKeyIIFNAME, interfaceName(name)) }

// Out matches the outgoing interface.
func Out(name string) Part { return meta(expr.MetaKeyOIFNAME, interfaceName(name)) }

// From matches the source address.
func From(prefix netip.Prefix) Part { return address(prefix, 12, 8) }

// To matches the destination address.
func To(prefix netip.Prefix) Part { return address(prefix, 16, 24) }

// FromPort matches the source port.
func FromPort(number uint16) Part { return port(number, 0) }

// ToPort matches the destination port.
func ToPort(number uint16) Part { return port(number, 2) }

func port(number uint16, offset uint32) Part {
	return Part{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: 2},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: binaryutil.BigEndian.PutUint16(number)},
	}
}

func family(addr netip.Addr) byte {
	if addr.Is4() {
		return unix.NFPROTO_IPV4
	}
	return unix.NFPROTO_IPV6
}

func address(prefix netip.Prefix, offset4, offset6 uint32) Part {
	want := prefix.Masked().Addr()
	offset, size := offset6, uint32(want.BitLen()/8)
	if want.Is4() {
		offset = offset4
	}
	return append(meta(expr.MetaKeyNFPROTO, []byte{family(want)}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: size},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: size, Mask: net.CIDRMask(prefix.Bits(), want.BitLen()), Xor: make([]byte, size)},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: want.AsSlice()})
}

// Marked matches a socket's mark.
func Marked(mark uint32) Part { return meta(expr.MetaKeyMARK, binaryutil.NativeEndian.PutUint32(mark)) }

// SetIPv6DSCP matches IPv6 and sets its DSCP.
func SetIPv6DSCP(dscp uint8) Part {
	const shift = 6
	word := binaryutil.BigEndian.PutUint16
	return append(meta(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV6}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 2, Mask: word(^uint16(0x3f << shift)), Xor: word(uint16(dscp) << shift)},
		&expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader, Len: 2})
}

// SourceNAT rewrites the source address.
func SourceNAT(addr netip.Addr) Part {
	return Part{&expr.Immediate{Register: 1, Data: addr.AsSlice()}, &expr.NAT{Type: expr.NATTypeSourceNAT, Family: uint32(family(addr)), RegAddrMin: 1}}
}

// Table replaces a whole table in one transaction.
type Table struct {
	conn   *nftables.Conn
	table  *nftables.Table
	chains map[string]*nftables.Chain
}

// NewTable starts an empty table for IPv4 and IPv6.
func NewTable(conn *nftables.Conn, name string) *Table {
	table := &nftables.Table{Name: name, Family: nftables.TableFamilyINet}
	// Adding it first makes the deletion succeed whether or not it existed.
	conn.DelTable(conn.AddTable(table))
	return &Table{conn: conn, table: conn.AddTable(table), chains: map[string]*nftables.Chain{}}
}

// Forward adds a rule for packets that pass through.
func (t *Table) Forward(parts ...Part) {
	t.add(nftables.Chain{Name: "forward", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter}, parts)
}

// Input adds a rule for packets to the host itself.
func (t *Table) Input(parts ...Part) {
	t.add(nftables.Chain{Name: "input", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter}, parts)
}

// Output adds a rule for the host's own packets.
func (t *Table) Output(parts ...Part) {
	t.add(nftables.Chain{Name: "output", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookOutput, Priority: nftables.ChainPriorityMangle}, parts)
}

// Translate adds a rule for source NAT.
func (t *Table) Translate(parts ...Part) {
	t.add(nftables.Chain{Name: "translate", Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource}, parts)
}

func (t *Table) add(chain nftables.Chain, parts []Part) {
	if t.chains[chain.Name] == nil {
		chain.Table = t.table
		t.chains[chain.Name] = t.conn.AddChain(&chain)
	}
	t.conn.AddRule(&nftables.Rule{Table: t.table, Chain: t.chains[chain.Name], Exprs: slices.Concat(parts...)})
}

// Commit hands the table to the kernel.
func (t *Table) Commit() error { return t.conn.Flush() }
