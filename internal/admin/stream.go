package admin

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

const (
	heartbeatEvery = 15 * time.Second // keeps proxies from closing a quiet stream
	stallTimeout   = time.Minute      // a consumer that reads nothing for so long is dropped
)

// streamEvents sends presence changes as server-sent events.
func (s *Server) streamEvents(w http.ResponseWriter, r *http.Request) {
	f, err := readFilter(r)
	if err != nil {
		writeError(w, explain(err))
		return
	}
	sub := s.cfg.Events.subscribe(f)
	if sub == nil {
		writeError(w, failure{http.StatusServiceUnavailable, fmt.Sprintf("%d event streams are open already", maxSubscribers)})
		return
	}
	defer s.cfg.Events.unsubscribe(sub)
	heartbeat, stop := s.cfg.Clock.NewTicker(heartbeatEvery)
	defer stop()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Time{})
	extend := func() { _ = control.SetWriteDeadline(time.Now().Add(stallTimeout)) }

	// Nothing is replayed. The id only makes a consumer say when it comes back, so that it can be told of the gap.
	fmt.Fprint(w, "id: 1\nevent: ready\ndata: {}\n\n")
	if r.Header.Get("Last-Event-ID") != "" {
		fmt.Fprint(w, "event: missed\ndata: {}\n\n")
	}
	for last := false; control.Flush() == nil && !last; {
		select {
		case <-r.Context().Done():
			return
		case <-heartbeat:
			extend()
			fmt.Fprint(w, ":\n\n")
		case <-s.closing.Done():
			last = true
		case <-sub.ready:
		}
		events, missed := sub.take()
		for i := range events {
			if i%100 == 0 {
				extend()
			}
			writeEvent(w, &events[i])
		}
		if missed > 0 {
			fmt.Fprintf(w, "event: missed\ndata: {\"count\":%d}\n\n", missed)
		}
		if sub.gap.Swap(false) {
			fmt.Fprint(w, "event: missed\ndata: {}\n\n")
		}
	}
}

// writeEvent leaves errors to the next flush. JSON has no raw line ends, so a status cannot forge an event.
func writeEvent(w io.Writer, e *Event) {
	data, _ := json.Marshal(e)
	fmt.Fprintf(w, "event: presence\ndata: %s\n\n", data)
}

func readFilter(r *http.Request) (filter, error) {
	// Not URL.Query, which drops what it cannot parse: a filter that is lost lets everything through.
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return filter{}, badRequest("the query: %v", err)
	}
	f := filter{names: map[string]bool{}}
	for name, texts := range query {
		if name != "jid" && name != "domain" {
			return f, badRequest("unknown parameter %.80q; filter by jid or domain", name)
		}
		for _, text := range texts {
			jid, err := parseJID(name, text)
			if err != nil {
				return f, err
			}
			f.names[jid.Bare().String()] = true
		}
	}
	return f, nil
}
