package schemas

import "github.com/frmcs/frmcs/schemas/fffis"

// ManagementID is the static id under which a gateway hosts its own MCData client.
const ManagementID fffis.StaticID = "fsomr"

// Management is FSOMR (TS 103 765-3 4.3).
type Management struct {
	Signers  string         `json:"signers,omitempty" profile:"path"`
	MCUser   *MCUser        `json:"mcUser,omitempty"`
	RemoteID fffis.RemoteID `json:"remoteId,omitempty"`
	Source   fffis.RemoteID `json:"source,omitempty"`
	Port     uint16         `json:"port"`
}

type (
	// OutagePolicy says what happens to an application while its OCSP responder is out of reach.
	OutagePolicy string
	// NoncePolicy says whether an OCSP response must repeat the request's nonce.
	NoncePolicy string
)

// The policies.
const (
	AcceptInOutage OutagePolicy = "accept"
	RefuseInOutage OutagePolicy = "refuse"

	NonceRequired NoncePolicy = "required"
	NonceOptional NoncePolicy = "optional"
)

// OCSP configures the check for revoked certificates.
type OCSP struct {
	Responder       string       `json:"responder,omitempty"`
	WhenUnreachable OutagePolicy `json:"whenUnreachable"`
	Nonce           NoncePolicy  `json:"nonce"`
	Recheck         Duration     `json:"recheck"`
	Timeout         Duration     `json:"timeout"`
}

// ACME configures the enrolment of the API's certificate.
type ACME struct {
	Directory string           `json:"directory"`
	CA        string           `json:"ca" profile:"path"`
	Names     []string         `json:"names"`
	Contact   string           `json:"contact,omitempty"`
	Account   *ExternalAccount `json:"account,omitempty"`
	Listen    string           `json:"listen"`
	Retry     Duration         `json:"retry"`
}

// ExternalAccount is the binding of RFC 8555 7.3.4.
type ExternalAccount struct {
	ID     string    `json:"id"`
	Secret SecretRef `json:"secret"`
}

// Manages reports whether an id stands for the gateway's own MCData client. Without one, an application may have that id.
func (g *Gateway) Manages(id fffis.StaticID) bool {
	return id == ManagementID && g.Management != nil && g.Management.MCUser != nil
}
