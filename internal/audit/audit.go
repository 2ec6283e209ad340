// Package audit writes the log of TS 103 765-3 7.2.7 and TS 103 765-4 6.2.6, one JSON object a line.
package audit

import (
	"encoding/json"
	"fmt"
	"time"

	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	fileMegabytes = 10
	olderFiles    = 4
)

// Entry is one invocation of an endpoint. It has no place for a header or a body, so none for a credential.
type Entry struct {
	Time        time.Time         `json:"time"`
	SourceIP    string            `json:"sourceIp"`
	AppCategory fffis.AppCategory `json:"appCategory,omitempty"`
	StaticID    fffis.StaticID    `json:"staticId,omitempty"`
	Method      string            `json:"method"`
	Endpoint    string            `json:"endpoint"`
	Status      int               `json:"status"`
	SessionID   fffis.SessionID   `json:"sessionId,omitempty"`
}

// Log is a file that is rotated by size. It is safe for concurrent use.
type Log struct{ file *lumberjack.Logger }

// New makes a log at a path.
func New(path string) *Log {
	return &Log{&lumberjack.Logger{Filename: path, MaxSize: fileMegabytes, MaxBackups: olderFiles}}
}

// Write adds an entry with the current time.
func (l *Log) Write(entry Entry) error {
	entry.Time = time.Now().UTC()
	if err := json.NewEncoder(l.file).Encode(entry); err != nil {
		return fmt.Errorf("write the audit log: %w", err)
	}
	return nil
}

// Close closes the file.
func (l *Log) Close() error { return l.file.Close() }
