package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/gobwas/ws"
)

// frameScratch lets a loop read frame headers without allocating.
type frameScratch struct {
	reader bytes.Reader
	header [ws.MaxHeaderSize]byte
}

// readFrames takes the bytes that follow the upgrade (RFC 6455 §5).
func (c *Conn) readFrames(data []byte) {
	data = c.resume(frameStage, data)
	scratch := &c.loop.frames
	for len(data) > 0 && c.phase == open {
		scratch.reader.Reset(data)
		header, err := ws.ReadHeaderBuffer(&scratch.reader, scratch.header[:])
		body := data[len(data)-scratch.reader.Len():]
		scratch.reader.Reset(nil)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			break
		}
		if err != nil {
			c.closeWith(reasonWebSocket, ws.StatusProtocolError)
			break
		}
		// The header is judged before its payload is waited for.
		if !c.allowFrame(header) || int64(len(body)) < header.Length {
			break
		}
		payload := body[:header.Length:header.Length]
		data = body[header.Length:]
		ws.Cipher(payload, header.Mask, 0)
		if header.OpCode.IsControl() {
			c.readControl(header.OpCode, payload)
		} else {
			c.readFragment(header.Fin, payload)
		}
	}
	c.suspend(frameStage, data)
}

func (c *Conn) allowFrame(header ws.Header) bool {
	cfg := &c.loop.engine.cfg
	state, room := ws.StateServerSide, cfg.Limits.Get().StanzaBytesBeforeLogin
	if c.is(loggedIn) {
		room = c.MaxElement()
	}
	if c.is(fragmented) {
		state |= ws.StateFragmented
		room -= len(c.hold().message)
	}
	switch {
	case ws.CheckHeader(header, state) != nil:
		c.closeWith(reasonWebSocket, ws.StatusProtocolError)
	case header.OpCode == ws.OpBinary: // RFC 7395 §3.2
		c.closeWith(reasonWebSocket, ws.StatusUnsupportedData)
	case header.OpCode.IsData() && header.Length > int64(room):
		cfg.Metrics.Limited.Inc(limitStanza)
		if refuser, ok := c.handler.(Refuser); ok {
			refuser.TooLarge()
		}
		c.closeWith(limitStanza, ws.StatusMessageTooBig)
	default:
		return true
	}
	return false
}

func (c *Conn) readFragment(final bool, message []byte) {
	if !final || c.is(fragmented) {
		h := c.hold()
		c.flags |= fragmented
		if !c.keep(&h.message, message) || !final {
			return
		}
		c.flags &^= fragmented
		message = h.message
		c.drop(&h.message)
	}
	if !utf8.Valid(message) { // RFC 6455 §8.1
		c.closeWith(reasonWebSocket, ws.StatusInvalidFramePayloadData)
		return
	}
	c.handler.Read(message)
}

func (c *Conn) readControl(op ws.OpCode, payload []byte) {
	switch op {
	case ws.OpPing:
		c.sendControl(ws.OpPong, payload)
	case ws.OpClose: // RFC 6455 §5.5.1
		status, text := ws.ParseCloseFrameData(payload)
		switch {
		case len(payload) == 0:
			c.Close(reasonEOF)
		case !validClose(status, text):
			c.closeWith(reasonWebSocket, ws.StatusProtocolError)
		default:
			c.closeWith(reasonEOF, status)
		}
	default: // a pong has done its work by being read
	}
}

// validClose adds the statuses that IANA has registered since RFC 6455, which package ws does not know.
func validClose(status ws.StatusCode, text string) bool {
	const serviceRestart, badGateway = 1012, 1014
	if status >= serviceRestart && status <= badGateway {
		return utf8.ValidString(text)
	}
	return ws.CheckCloseFrameData(status, text) == nil
}

func (c *Conn) ping() { c.send(ws.CompiledPing) }

func (c *Conn) sendControl(op ws.OpCode, payload []byte) {
	c.send(ws.MustCompileFrame(ws.NewFrame(op, true, payload)))
}

// frameText makes buf[start:] a text frame (RFC 6455 §5.2). ws.WriteHeader would allocate for each.
func frameText(buf []byte, start int) []byte {
	var space [ws.MaxHeaderSize]byte
	header := append(space[:0], 0x80|byte(ws.OpText))
	switch n := len(buf) - start; {
	case n < 126:
		header = append(header, byte(n))
	case n <= math.MaxUint16:
		header = binary.BigEndian.AppendUint16(append(header, 126), uint16(n))
	default:
		header = binary.BigEndian.AppendUint64(append(header, 127), uint64(n))
	}
	return slices.Insert(buf, start, header...)
}
