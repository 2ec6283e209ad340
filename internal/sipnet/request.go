package sipnet

import (
	"context"
	"log/slog"
	"strings"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// Request is a request that a peer has sent.
type Request struct {
	*sip.Request
	Conn *Conn
	tx   *sip.ServerTx
	ctx  context.Context
}

// Context ends when the peer cancels the request or the connection closes.
func (r *Request) Context() context.Context { return r.ctx }

// InDialog reports whether the request names an existing dialog.
func (r *Request) InDialog() bool { return r.To().Params.Has("tag") }

// Response makes a response for Respond.
func (r *Request) Response(status int, headers ...sip.Header) *sip.Response {
	response := sip.NewResponseFromRequest(r.Request, status, Phrase(status), nil)
	for _, header := range headers {
		response.AppendHeader(header)
	}
	return response
}

// Respond sends a response. It fails if the request was cancelled or the connection has closed.
func (r *Request) Respond(response *sip.Response) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	return r.tx.Respond(response)
}

// Reply sends a response whose loss needs no action.
func (r *Request) Reply(status int, headers ...sip.Header) {
	_ = r.Respond(r.Response(status, headers...))
}

// Malformed counts the request as broken and refuses it with the cause.
func (r *Request) Malformed(cause string) {
	r.Conn.countMalformed()
	r.Reply(sip.StatusBadRequest, Warning("frmcs", cause))
}

func (c *Conn) serve(message *sip.Request, tx *sip.ServerTx) {
	defer tx.Terminate()
	// Nothing waits for an ACK: the transport is reliable.
	if message.IsAck() {
		return
	}
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	request := &Request{Request: message, Conn: c, tx: tx, ctx: ctx}
	defer func() {
		if fault := recover(); fault != nil {
			slog.Error("a SIP request could not be handled", "fault", fault)
			request.Reply(sip.StatusInternalServerError)
		}
	}()
	busy := c.handlers.Add(1) > maxHandlers
	defer c.handlers.Add(-1)
	switch {
	case !complete(message) || message.CSeq().MethodName != message.Method:
		request.Malformed("From, To, Call-ID or CSeq is missing or wrong")
	case busy:
		request.Reply(sip.StatusServiceUnavailable, Header("Retry-After", "1"))
	case message.IsCancel():
		request.Reply(sip.StatusCallTransactionDoesNotExists)
	case !message.IsInvite():
		c.options.Handle(request)
	case tx.OnCancel(func(*sip.Request) { cancel() }):
		request.Reply(sip.StatusTrying)
		c.options.Handle(request)
	}
}

func complete(message sip.Message) bool {
	return message.From() != nil && message.To() != nil && message.CallID() != nil && message.CSeq() != nil
}

// Header makes a header whose value cannot break out of its line.
func Header(name, value string) sip.Header {
	return sip.NewHeader(name, strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, value))
}

// Value is the value of a message's first header of that name, or empty.
func Value(message sip.Message, name string) string {
	if headers := message.GetHeaders(name); len(headers) > 0 {
		return strings.TrimSpace(headers[0].Value())
	}
	return ""
}

// Values joins the values of all headers of that name.
func Values(message sip.Message, name string) string {
	var values []string
	for _, header := range message.GetHeaders(name) {
		values = append(values, header.Value())
	}
	return strings.Join(values, ",")
}

// Copies repeats a message's headers of that name for another message.
func Copies(message sip.Message, name string) []sip.Header {
	var copies []sip.Header
	for _, header := range message.GetHeaders(name) {
		copies = append(copies, Header(name, header.Value()))
	}
	return copies
}

// Warning is a Warning header with code 399, which MC services use for every refusal.
func Warning(agent, text string) sip.Header {
	return Header("Warning", "399 "+agent+` "`+strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)+`"`)
}

// WarningText is the quoted text of a message's first Warning header.
func WarningText(message sip.Message) string {
	_, text, _ := strings.Cut(Value(message, "Warning"), `"`)
	return strings.NewReplacer(`\\`, `\`, `\"`, `"`).Replace(strings.TrimSuffix(text, `"`))
}

var phrases = map[int]string{
	100: "Trying", 200: "OK", 202: "Accepted", 300: "Multiple Choices", 400: "Bad Request", 401: "Unauthorized",
	403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed", 408: "Request Timeout", 412: "Conditional Request Failed",
	422: "Session Interval Too Small", 423: "Interval Too Brief", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 486: "Busy Here", 487: "Request Terminated",
	488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending", 500: "Server Internal Error",
	503: "Service Unavailable", 603: "Decline",
}

// Phrase is the reason phrase of a status code.
func Phrase(status int) string {
	if phrase, ok := phrases[status]; ok {
		return phrase
	}
	return "Refused"
}
