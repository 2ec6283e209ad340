// The control link between a Multipath Client and a Multipath Gateway. ETSI TS 103 765-1 5.3.7.3 asks for
// HTTP/2 and JSON but names no resources, so these are ours. docs/multipath.md lists the requests.
package fsmpm

import (
	"list"
	"net"
	"strings"
)

#Name:     =~"^[a-z0-9][a-z0-9-]{0,62}$" | error("must be up to 63 lower-case letters, digits and hyphens")
#IP:       (string & net.IP) | error("must be an IP address")
#Protocol: "quic" | "mptcp" | "tunnel" | error("must be quic, mptcp or tunnel")

// A radio module or another bearer. It has an address while it is up.
#Module: {
	name!:    #Name
	frmcs!:   bool | error("must be true or false")
	imsi?:    =~"^[0-9]{6,15}$" | error("must be 6 to 15 digits in quotes")
	address?: #IP
	bands?: [...(=~"^n[0-9]{1,3}$" | error("must be an NR band, such as n101"))]
	...
}
#Modules: [...#Module] & list.MaxItems(15)

#FSMPM: {
	DataflowRequest: {
		communicationCategory!: (string & strings.MinRunes(1) & strings.MaxRunes(256)) | error("must be a string of 1 to 256 characters")
		modules!:               #Modules
		protocols!: [...#Protocol]

		// What the client will do if the outcome is "tunnel".
		tunnelMethod?: "duplication" | "switching" | error("must be duplication or switching")
	}

	Dataflow: {protocol!: "none"} | GrantedDataflow
	GrantedDataflow: {
		protocol!:   #Protocol
		dataflowId!: =~"^[A-Z2-7]{26}$"
		method!:     "switching" | "splitting" | "duplication"

		// The dataflow's own addresses, and the DNS servers to use from them.
		addresses!: [#IP, ...#IP]
		dns?: [...#IP]

		// The gateway's port for its paths, and their marking.
		port!: int & >=1 & <=65535
		dscp!: int & >=0 & <=63

		// The modules that may carry it.
		modules!: [...#Name]
		queueTargetMs?: int & >=0 & <=1000
	}

	Datapaths: modules!: #Modules

	// RFC 9457.
	Problem: {status!: int, detail!: string, cause?: string}
}
