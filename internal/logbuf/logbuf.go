// Package logbuf puts a bounded memory buffer between those who log and the log's file, so that a full disk or an
// unread pipe never stalls an event loop.
//
// Any goroutine may log, which costs a copy under a short lock. One goroutine, owned by the Log, writes.
package logbuf

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
)

const maxBytes = 1 << 20

// Options say where lines go and what they look like.
type Options struct {
	File     string    // appended to
	Fallback io.Writer // used if File is empty
	JSON     bool
	Level    slog.Level
}

// Log is a logger whose calls never wait for its output.
type Log struct {
	*slog.Logger
	options Options
	level   slog.LevelVar
	dropped atomic.Int64
	wake    chan struct{}
	done    chan struct{}

	mu         sync.Mutex
	pending    []byte
	unreported int64    // lines dropped since the log last said so
	reopened   *os.File // for the writer to switch to
	closed     bool
}

// Open starts a log. Close it to have its last lines written.
func Open(o Options) (*Log, error) {
	l := &Log{options: o, wake: make(chan struct{}, 1), done: make(chan struct{})}
	l.level.Set(o.Level)
	if o.JSON {
		l.Logger = slog.New(slog.NewJSONHandler(lines{l}, &slog.HandlerOptions{Level: &l.level}))
	} else {
		l.Logger = slog.New(slog.NewTextHandler(lines{l}, &slog.HandlerOptions{Level: &l.level}))
	}
	if err := l.Reopen(); err != nil {
		return nil, err
	}
	go l.flush()
	return l, nil
}

// SetLevel changes the least level that is logged.
func (l *Log) SetLevel(level slog.Level) { l.level.Set(level) }

// Dropped counts the lines that were lost to a full buffer or a failed write.
func (l *Log) Dropped() int64 { return l.dropped.Load() }

// Reopen opens the file again by its name, as log rotation needs. If that fails, the old one stays in use.
func (l *Log) Reopen() error {
	if l.options.File == "" {
		return nil
	}
	f, err := os.OpenFile(l.options.File, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return fmt.Errorf("log-file: %w", err)
	}
	l.mu.Lock()
	f, l.reopened = l.reopened, f
	l.mu.Unlock()
	if f != nil {
		f.Close()
	}
	l.signal()
	return nil
}

// Close writes what is buffered, but gives up on a blocked output when ctx ends.
func (l *Log) Close(ctx context.Context) {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	l.signal()
	select {
	case <-l.done:
	case <-ctx.Done():
	}
}

func (l *Log) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// lines takes one whole line at each Write, as slog's handlers promise.
type lines struct{ log *Log }

func (w lines) Write(line []byte) (int, error) {
	l := w.log
	l.mu.Lock()
	if len(l.pending)+len(line) > maxBytes {
		l.unreported++
		l.dropped.Add(1)
	} else {
		l.pending = append(l.pending, line...)
	}
	l.mu.Unlock()
	l.signal()
	return len(line), nil
}

func (l *Log) flush() {
	defer close(l.done)
	out := l.options.Fallback
	var file *os.File
	var batch []byte
	for range l.wake {
		l.mu.Lock()
		batch, l.pending = l.pending, batch[:0]
		lost, reopened, closed := l.unreported, l.reopened, l.closed
		l.unreported, l.reopened = 0, nil
		l.mu.Unlock()

		if reopened != nil {
			file.Close() // harmless while it is nil
			out, file = reopened, reopened
		}
		if lost > 0 {
			l.Error("log lines were dropped, because the log's output was too slow", "lines", lost)
		}
		if len(batch) > 0 {
			if n, err := out.Write(batch); err != nil {
				l.dropped.Add(int64(bytes.Count(batch[n:], []byte{'\n'})))
			}
		}
		if closed && lost == 0 {
			file.Close()
			return
		}
	}
}
