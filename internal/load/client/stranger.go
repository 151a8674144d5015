package client

import (
	"bytes"
	"context"
	"errors"
	"os"
	"regexp"
	"time"
)

// Stranger is one connection of a flood. It never comes online.
type Stranger struct {
	Silent         bool   // it opens a stream and says no more
	User, Password string // or else it tries these with PLAIN, which makes the server derive a key
	Patience       time.Duration
}

var strangerAnswer = regexp.MustCompile(`<(success|proceed)|<(?:failure|stream:error)[^>]*>\s*<([a-z-]+)`)

// Intrude plays a stranger over TCP, blocks until that is over, and says how it ended.
func (g *Group) Intrude(ctx context.Context, route Route, who Stranger) (outcome string) {
	s, err := g.dial(ctx, route)
	if err != nil {
		return "not connected"
	}
	defer s.Close()
	_ = s.raw.SetDeadline(time.Now().Add(who.Patience)) // cannot fail on an open socket
	s.Write([]byte(g.header()))
	outcome = "closed"
	var input []byte
	err = s.read(func(data []byte) {
		input = append(input[max(0, len(input)-1000):], data...)
		answer := strangerAnswer.FindSubmatch(input)
		switch {
		case answer != nil && string(answer[1]) == "proceed" && s.tls != nil:
			input = nil
			s.startTLS()
			s.Write([]byte(g.header()))
		case answer != nil:
			outcome = string(answer[1]) + string(answer[2])
			s.Close()
		case !bytes.HasSuffix(input, []byte("</stream:features>")) || who.Silent:
		case s.tls != nil:
			s.Write([]byte(startTLS))
		default:
			s.Write([]byte("<auth xmlns='" + nsSASL + "' mechanism='PLAIN'>" + encode("\x00"+who.User+"\x00"+who.Password) + "</auth>"))
		}
	})
	switch {
	case !errors.Is(err, os.ErrDeadlineExceeded):
		return outcome
	case who.Silent:
		return "silent"
	default:
		return "gave up"
	}
}
