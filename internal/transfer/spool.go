package transfer

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"xmppd/internal/account"
)

// spoolBytes is how much of an archive is held in memory. It is a variable so that tests need no large files.
var spoolBytes = batchBytes

// spool keeps an archive from when it is read until its account is written. What outgrows memory goes to a
// nameless temporary file.
type spool struct {
	held      []account.Entry
	heldBytes int
	file      *os.File // if the account is given up, the garbage collector closes it
	encoder   *gob.Encoder
}

func (s *spool) add(m account.Entry) (err error) {
	s.held = append(s.held, m)
	if s.heldBytes += entrySize(m); s.heldBytes < spoolBytes {
		return nil
	}
	if s.file == nil {
		if s.file, err = namelessFile(); err != nil {
			return err
		}
		s.encoder = gob.NewEncoder(s.file)
	}
	if err := s.encoder.Encode(s.held); err != nil {
		return withRoomHint(err)
	}
	s.held, s.heldBytes = nil, 0
	return nil
}

// all starts from the first entry each time, since a transaction may be repeated.
func (s *spool) all(yield func(account.Entry, error) bool) {
	var decoder *gob.Decoder
	if s.file != nil {
		decoder = gob.NewDecoder(io.NewSectionReader(s.file, 0, math.MaxInt64))
	}
	for last := false; !last; {
		var part []account.Entry
		err := io.EOF
		if decoder != nil {
			err = decoder.Decode(&part)
		}
		if last = errors.Is(err, io.EOF); last {
			part = s.held
		} else if err != nil {
			yield(account.Entry{}, fmt.Errorf("read a temporary file: %w", err))
			return
		}
		for _, m := range part {
			if !yield(m, nil) {
				return
			}
		}
	}
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
}

func namelessFile() (*os.File, error) {
	file, err := os.CreateTemp("", "xmppd-import")
	if err != nil {
		return nil, withRoomHint(err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

func withRoomHint(err error) error {
	return fmt.Errorf("%w; TMPDIR can name a folder with more room", err)
}
