// The Multipath Gateway of the home domain. Signalling and atp-regular are duplicated over QUIC by default.
kind:    "mpgateway"
version: 1
name:    "mpgateway-a"

certificate: "pki/mpgateway-a.crt"
key:         "pki/mpgateway-a.key"
clientCa:    "pki/fleet.crt"
clients: ["train-1"]
applicationFunctions: ["mcx.a.example"]
addressPools: ["10.1.128.0/17", "fd00:1:ff::/112"]
dns: ["192.0.2.53"]

policies: {
	"atp-regular": nonFrmcs: false
	tcms: method:            "splitting"
	"atp-compl": protocol:   "none"
}

pcfs: [{url: "https://pcf.a.example", ca: "pki/core-a.crt", networks: ["fd00:1::/32"]}]
