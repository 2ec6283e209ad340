package sipnet

import (
	"crypto/rand"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// Dialog is the state of RFC 3261 section 12, as data that can be stored.
type Dialog struct {
	CallID    string   `json:"callId"`
	LocalURI  string   `json:"localUri"`
	LocalTag  string   `json:"localTag"`
	RemoteURI string   `json:"remoteUri"`
	RemoteTag string   `json:"remoteTag,omitempty"`
	Target    string   `json:"target"`
	Routes    []string `json:"routes,omitempty"`
	CSeq      uint32   `json:"cseq"`
}

// NewDialog is the start of a dialog, or of a series of requests outside one.
func NewDialog(from, to, target string) Dialog {
	return Dialog{CallID: rand.Text(), LocalURI: from, LocalTag: rand.Text()[:16], RemoteURI: to, Target: target}
}

// CallerDialog is the dialog that a request and its 2xx make at the sender.
func CallerDialog(request *sip.Request, response *sip.Response) Dialog {
	d := dialogOf(request.From().Address, request.From().Params, request.To().Address, response.To().Params, request)
	d.CSeq, d.Target = request.CSeq().SeqNo, request.Recipient.String()
	if contact := response.Contact(); contact != nil {
		d.Target = contact.Address.String()
	}
	if request.To().Params.Has("tag") {
		d.Routes = values(request.GetHeaders("Route"))
	} else {
		d.Routes = values(response.GetHeaders("Record-Route"))
		slices.Reverse(d.Routes)
	}
	return d
}

// CalleeDialog is the dialog that a request and its 2xx make at the receiver.
func CalleeDialog(request *sip.Request, response *sip.Response) Dialog {
	d := dialogOf(request.To().Address, response.To().Params, request.From().Address, request.From().Params, request)
	d.Target, d.Routes = d.RemoteURI, values(request.GetHeaders("Record-Route"))
	d.Retarget(request.Contact())
	return d
}

func dialogOf(local sip.Uri, localParams sip.HeaderParams, remote sip.Uri, remoteParams sip.HeaderParams, request *sip.Request) Dialog {
	return Dialog{
		CallID: request.CallID().Value(), LocalURI: local.String(), LocalTag: localParams.GetOr("tag", ""),
		RemoteURI: remote.String(), RemoteTag: remoteParams.GetOr("tag", ""),
	}
}

func values(headers []sip.Header) (list []string) {
	for _, header := range headers {
		list = append(list, header.Value())
	}
	return list
}

// Retarget follows the Contact of a target refresh.
func (d *Dialog) Retarget(contact *sip.ContactHeader) {
	if contact != nil {
		d.Target = contact.Address.String()
	}
}

// Owns reports whether a peer's request belongs to the dialog.
func (d *Dialog) Owns(request *sip.Request) bool {
	return request.CallID().Value() == d.CallID && request.To().Params.GetOr("tag", "") == d.LocalTag &&
		request.From().Params.GetOr("tag", "") == d.RemoteTag
}

// Next makes the dialog's next request.
func (d *Dialog) Next(method sip.RequestMethod, headers ...sip.Header) *sip.Request {
	d.CSeq++
	request := d.request(method)
	for _, header := range headers {
		request.AppendHeader(header)
	}
	return request
}

// Sent keeps the dialog's CSeq ahead of a request that challenges have renumbered.
func (d *Dialog) Sent(request *sip.Request) { d.CSeq = max(d.CSeq, request.CSeq().SeqNo) }

func (d *Dialog) request(method sip.RequestMethod) *sip.Request {
	request := sip.NewRequest(method, uri(d.Target))
	for _, route := range d.Routes {
		request.AppendHeader(Header("Route", route))
	}
	from, to := &sip.FromHeader{Address: uri(d.LocalURI)}, &sip.ToHeader{Address: uri(d.RemoteURI)}
	from.Params.Add("tag", d.LocalTag)
	if d.RemoteTag != "" {
		to.Params.Add("tag", d.RemoteTag)
	}
	callID, hops := sip.CallIDHeader(d.CallID), sip.MaxForwardsHeader(70)
	for _, header := range []sip.Header{from, to, &callID, &sip.CSeqHeader{SeqNo: d.CSeq, MethodName: method}, &hops} {
		request.AppendHeader(header)
	}
	request.SetBody(nil)
	return request
}

// uri parses text that a schema or sipgo has already checked.
func uri(text string) (parsed sip.Uri) {
	_ = sip.ParseUri(text, &parsed)
	return parsed
}
