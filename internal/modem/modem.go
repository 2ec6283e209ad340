// Package modem drives a 5G radio module with the AT commands of 3GPP TS 27.007.
package modem

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.bug.st/serial"

	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	// queryTimeout bounds the commands that do not involve the network.
	queryTimeout = 5 * time.Second
	// registrationWait is how long after selecting a network the modem may take to register.
	registrationWait = 30 * time.Second
	pollInterval     = 200 * time.Millisecond
)

// Only text that matches these goes into a command.
var (
	plmnPattern = regexp.MustCompile(`^[0-9]{3}-[0-9]{2,3}$`)
	dnnPattern  = regexp.MustCompile(`^[A-Za-z0-9.-]{1,100}$`)
)

var imsiPattern = regexp.MustCompile(`^[0-9]{6,15}$`)

// ContextID is the number of a PDP context.
type ContextID int

// Modem is one radio module. It opens its port when needed, so a module may appear late or be reset.
// It is not safe for concurrent use.
type Modem struct {
	config  schemas.Modem
	port    *port
	reports chan struct{}
}

// New makes a driver. It does not touch the port.
func New(config schemas.Modem) *Modem {
	return &Modem{config: config, reports: make(chan struct{}, 1)}
}

// Reports receives when the modem has announced a change of registration, cell or session.
func (m *Modem) Reports() <-chan struct{} { return m.reports }

// Close closes the port.
func (m *Modem) Close() {
	if m.port != nil {
		_ = m.port.line.Close()
		m.port = nil
	}
}

func (m *Modem) open(ctx context.Context) error {
	line, err := serial.Open(m.config.Port, &serial.Mode{BaudRate: m.config.Baud})
	if err != nil {
		return fmt.Errorf("open the modem's port %s: %w", m.config.Port, err)
	}
	m.port = newPort(line, func() {
		select {
		case m.reports <- struct{}{}:
		default:
		}
	})
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	for _, command := range []string{"ATE0", "AT+CMEE=2", "AT+COPS=3,2", "AT+C5GREG=2", "AT+CGEREP=1"} {
		// A module may lack a report, which polling makes up for.
		if _, err := m.port.run(ctx, command); err != nil && !refused(err) {
			m.Close()
			return err
		}
	}
	return nil
}

func refused(err error) bool {
	_, is := errors.AsType[*Refusal](err)
	return is
}

func (m *Modem) run(ctx context.Context, command string) ([]string, error) {
	if m.port == nil {
		if err := m.open(ctx); err != nil {
			return nil, err
		}
	}
	lines, err := m.port.run(ctx, command)
	if errors.Is(err, errPortClosed) {
		m.Close()
	}
	return lines, err
}

func (m *Modem) query(ctx context.Context, command string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return m.run(ctx, command)
}

// Registration reads the registration and the serving cell.
func (m *Modem) Registration(ctx context.Context) (Registration, error) {
	status, err := m.query(ctx, "AT+C5GREG?")
	if err != nil {
		return Registration{}, err
	}
	operator, err := m.query(ctx, "AT+COPS?")
	return parseRegistration(status, operator), err
}

// IMSI reads the SIM's identity.
func (m *Modem) IMSI(ctx context.Context) (string, error) {
	lines, err := m.query(ctx, "AT+CIMI")
	if at := slices.IndexFunc(lines, imsiPattern.MatchString); at >= 0 {
		return lines[at], nil
	}
	return "", errors.Join(errors.New("the modem gave no IMSI"), err)
}

// Register selects a network by hand and waits for the registration (TS 103 765-1 6.1).
func (m *Modem) Register(ctx context.Context, plmn fffis.PLMN) error {
	if !plmnPattern.MatchString(string(plmn)) {
		return fmt.Errorf("%q is not a PLMN id", plmn)
	}
	if r, err := m.Registration(ctx); err != nil || r.PLMN == plmn {
		return err
	}
	if _, err := m.run(ctx, fmt.Sprintf(`AT+COPS=1,2,"%s",%d`, strings.Replace(string(plmn), "-", "", 1), m.config.AccessTechnology)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, registrationWait)
	defer cancel()
	for {
		r, err := m.Registration(ctx)
		switch {
		case err != nil || r.PLMN == plmn:
			return err
		case r.Denied:
			return fmt.Errorf("the network %s denied the registration", plmn)
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return fmt.Errorf("the modem did not register with %s: %w", plmn, ctx.Err())
		}
	}
}

// Session reads a PDU session. It has no addresses if the context is not active.
func (m *Modem) Session(ctx context.Context, id ContextID) (Session, error) {
	lines, err := m.query(ctx, "AT+CGACT?")
	active := func(f fields) bool { return f.at(0) == strconv.Itoa(int(id)) && f.at(1) == "1" }
	if err != nil || !slices.ContainsFunc(replies(lines, "+CGACT:"), active) {
		return Session{}, err
	}
	lines, err = m.query(ctx, fmt.Sprintf("AT+CGCONTRDP=%d", id))
	return parseSession(lines), err
}

// Connect establishes a PDU session (TS 103 765-1 6.2, 6.4), unless the context has one to that DNN.
func (m *Modem) Connect(ctx context.Context, id ContextID, dnn string) (Session, error) {
	if !dnnPattern.MatchString(dnn) {
		return Session{}, fmt.Errorf("%q is not a data network name", dnn)
	}
	session, err := m.Session(ctx, id)
	// The network may append its operator identifier to the name.
	if name, _, _ := strings.Cut(strings.ToLower(session.DNN), ".mnc"); err != nil || strings.EqualFold(name, dnn) {
		return session, err
	}
	if err := m.Release(ctx, id); err != nil {
		return Session{}, err
	}
	for _, command := range []string{fmt.Sprintf(`AT+CGDCONT=%d,"IPV4V6","%s"`, id, dnn), fmt.Sprintf("AT+CGACT=1,%d", id)} {
		if _, err := m.run(ctx, command); err != nil {
			return Session{}, err
		}
	}
	if session, err = m.Session(ctx, id); err == nil && len(session.Addresses) == 0 {
		err = fmt.Errorf("the PDU session to %s has no address", dnn)
	}
	return session, err
}

// Release ends a PDU session, if there is one (TS 103 765-1 6.5).
func (m *Modem) Release(ctx context.Context, id ContextID) error {
	session, err := m.Session(ctx, id)
	if err == nil && len(session.Addresses) > 0 {
		_, err = m.run(ctx, fmt.Sprintf("AT+CGACT=0,%d", id))
	}
	return err
}

// Deregister leaves the network (TS 103 765-1 6.3).
func (m *Modem) Deregister(ctx context.Context) error {
	_, err := m.run(ctx, "AT+COPS=2")
	return err
}
