package modem

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	maxLineLength = 4096
	maxReplyLines = 64
	// The probe's reply is unlike any other, so it marks where stale replies end.
	probe, probeReply = "AT+CMEE?", "+CMEE:"
	probeInterval     = time.Second
)

// port runs one command at a time on an open serial line.
type port struct {
	line    io.ReadWriteCloser
	replies chan string
	// closed is closed when the line has failed.
	closed chan struct{}
	// inStep is false while the reply to an abandoned command may still come.
	inStep bool
}

func newPort(line io.ReadWriteCloser, unsolicited func()) *port {
	p := &port{line: line, replies: make(chan string, maxReplyLines), closed: make(chan struct{})}
	go func() {
		defer close(p.closed)
		scanner := bufio.NewScanner(line)
		scanner.Buffer(nil, maxLineLength)
		for scanner.Scan() {
			switch text := strings.TrimSpace(scanner.Text()); {
			case text == "":
			case isUnsolicited(text):
				unsolicited()
			default:
				select {
				case p.replies <- text:
				default:
					// No command is listening.
				}
			}
		}
	}()
	return p
}

var errPortClosed = errors.New("the serial port has closed")

// Refusal is ERROR or +CME ERROR.
type Refusal struct{ Command, Result string }

func (r *Refusal) Error() string {
	return fmt.Sprintf("the modem answered %s with %.100q", r.Command, r.Result)
}

// run returns the lines before the final OK.
func (p *port) run(ctx context.Context, command string) ([]string, error) {
	for !p.inStep {
		attempt, cancel := context.WithTimeout(ctx, probeInterval)
		_, err := p.exchange(attempt, probe)
		cancel()
		if ctx.Err() != nil {
			return nil, fmt.Errorf("the modem does not answer: %w", ctx.Err())
		}
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return nil, err
		}
	}
	return p.exchange(ctx, command)
}

func (p *port) exchange(ctx context.Context, command string) ([]string, error) {
	for len(p.replies) > 0 {
		<-p.replies
	}
	p.inStep = false
	if _, err := io.WriteString(p.line, command+"\r"); err != nil {
		return nil, fmt.Errorf("%w: %w", errPortClosed, err)
	}
	var lines []string
	for probed := false; ; {
		select {
		case text := <-p.replies:
			failed := text == "ERROR" || strings.HasPrefix(text, "+CME ERROR")
			switch {
			case text != "OK" && !failed:
				probed = probed || strings.HasPrefix(text, probeReply)
				if len(lines) < maxReplyLines {
					lines = append(lines, text)
				}
			case probed != (command == probe):
				// The end of an earlier command.
				lines, probed = nil, false
			case failed:
				p.inStep = true
				return nil, &Refusal{command, text}
			default:
				p.inStep = true
				return lines, nil
			}
		case <-p.closed:
			return nil, errPortClosed
		case <-ctx.Done():
			return nil, fmt.Errorf("%s: %w", command, ctx.Err())
		}
	}
}
