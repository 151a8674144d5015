package client

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsArchive = "urn:xmpp:mam:2"
	pageID    = "page"
)

// ChatBytes is the size of the body of a usual message.
const ChatBytes = 100

// Listener follows the conversations of a group. Many clients call it at once.
type Listener interface {
	// Heard is told of each message that arrives, and when it was sent.
	Heard(sent time.Duration)
	// Recalled is given the body of each result from an archive, and then nil at the end of the page.
	Recalled(body []byte)
}

// SendChat sends account i a message that holds the time, and asks to have it acknowledged. The client must be managed.
func (c *Client) SendChat(i int) {
	now := strconv.FormatInt(int64(c.group.Driver.Now()), 10)
	head := stanza.AppendAttr(stanza.AppendAttr(nil, "to", c.group.Names.JID(i)), "id", now)
	body := now + " " + strings.Repeat(".", ChatBytes-len(now)-1)
	c.managed.asked.Store(c.managed.sent.Load() + 1)
	c.send("message", string(head)+" type='chat'><body>"+body+"</body></message><r xmlns='"+nsSM+"'/>")
}

// AskForLastPage asks for the newest n messages of the account's archive (XEP-0313 §4.3.3).
func (c *Client) AskForLastPage(n int) {
	c.send("iq", fmt.Sprintf(" type='set' id='%s'><query xmlns='%s'><set xmlns='http://jabber.org/protocol/rsm'><max>%d</max><before/></set></query></iq>",
		pageID, nsArchive, n))
}

func (c *Client) hear(message xmlstream.Element) error {
	if err := stanzaError("message", message); err != nil {
		return err
	}
	if result := message.Child(nsArchive, "result"); result.Exists() {
		body := result.Child("urn:xmpp:forward:0", "forwarded").Child(nsClient, "message").Child(nsClient, "body")
		c.group.Listener.Recalled(append([]byte{}, body.Inner()...))
		return nil
	}
	sentText, _, _ := bytes.Cut(message.Child(nsClient, "body").Inner(), space)
	sent, err := strconv.ParseInt(string(sentText), 10, 64)
	if err != nil {
		return fmt.Errorf("got a message that this driver did not send: %.200s", message.Raw())
	}
	c.group.Listener.Heard(time.Duration(sent))
	return nil
}

func (c *Client) endPage(answer xmlstream.Element) error {
	err := stanzaError("archive", answer)
	if err == nil {
		c.group.Listener.Recalled(nil)
	}
	return err
}
