package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"xmppd/internal/admin"
)

type statusCmd struct {
	configFlag
	DataDir        string `placeholder:"DIR" help:"The server's data directory, which holds the admin token (default: xmppd-data)."`
	AdminListen    string `placeholder:"HOST:PORT" help:"The server's admin address (default: 127.0.0.1:5280)."`
	AdminTokenFile string `placeholder:"FILE" help:"File with the admin token, if it is not in the data directory."`
	JSON           bool   `name:"json" help:"Print JSON."`
}

func (statusCmd) Help() string {
	return "Give it the same settings as serve. It exits with 1 unless the server is serving and its database answers."
}

func (cmd *statusCmd) Run(ctx context.Context, c *console) error {
	s, err := cmd.sources(map[string]string{
		"data-dir": cmd.DataDir, "admin-listen": cmd.AdminListen, "admin-token-file": cmd.AdminTokenFile,
	}).Load()
	if err != nil {
		return err
	}
	if s.AdminListen == "" {
		return errors.New("admin-listen is empty, so the server has no admin port to ask")
	}
	token, err := admin.ReadToken(s.AdminTokenPath())
	if err != nil {
		return fmt.Errorf("%w\ngive the --config or --data-dir that the server uses", err)
	}
	status, err := fetchStatus(ctx, reachable(s.AdminListen), token)
	if err != nil {
		return err
	}
	if cmd.JSON {
		encoder := json.NewEncoder(c.out)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(status)
	} else {
		err = printStatus(c.out, status)
	}
	switch {
	case err != nil:
		return err
	case status.Phase != admin.Serving:
		return fmt.Errorf("the server is %s", status.Phase)
	case !status.Database.Up:
		return errors.New("the database does not answer")
	}
	return nil
}

// reachable turns an address that is listened on into one to connect to.
func reachable(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

func fetchStatus(ctx context.Context, addr, token string) (*admin.Status, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/api/v1/status", nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second} // never by a proxy
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("no server answers at %s: %w", addr, errors.Unwrap(err))
	}
	defer response.Body.Close()
	var answer struct {
		admin.Status
		Error string `json:"error"`
	}
	err = json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&answer)
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return nil, fmt.Errorf("the server at %s has another token; give the --config or --data-dir that it uses", addr)
	case answer.Error != "":
		return nil, fmt.Errorf("%s: %s", addr, answer.Error)
	case err != nil || len(answer.Samples) == 0:
		return nil, fmt.Errorf("%s is not the admin port of an xmppd: it answered %s", addr, response.Status)
	}
	return &answer.Status, nil
}

func printStatus(out io.Writer, s *admin.Status) error {
	now := s.Samples[len(s.Samples)-1]
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	fmt.Fprintf(out, "xmppd %s is %s %s, up %s\n\n", s.Version, s.Phase, strings.Join(s.Domains, ", "), now.Time.Sub(s.Started).Round(time.Second))

	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Users\t%s (sessions: %s, connections: %s)\n", humanize.Comma(s.Users), humanize.Comma(s.Sessions), humanize.Comma(int64(s.Connections)))
	fmt.Fprintf(w, "Logins\t%.0f a second, %.0f failed\n", now.Logins, now.FailedLogins)
	fmt.Fprintf(w, "Presence\t%.0f received and %.0f delivered a second\n", now.PresenceIn, now.PresenceOut)
	memory := size(now.Memory)
	if now.Users > 0 {
		memory += ", " + size(now.MemoryPerUser) + " a user over idle"
	}
	fmt.Fprintf(w, "Memory\t%s\n", memory)
	fmt.Fprintf(w, "Cache\t%.1f%% hits, %s of %s\n",
		100*float64(s.Cache.Hits)/float64(max(1, s.Cache.Hits+s.Cache.Misses)), size(s.Cache.Bytes), size(s.Cache.MaxBytes))
	fmt.Fprintf(w, "Database\t%s, %s\n", s.Database.Kind, strings.TrimSuffix(upOrDown(s.Database.Up)+": "+s.Database.Problem, ": "))
	fmt.Fprintf(w, "Saturation\t%.0f%% (%s)\n", 100*s.Saturation.Value, s.Saturation.Resource)
	if s.Cluster != nil {
		fmt.Fprintf(w, "Cluster\t%d nodes, NATS %s\n", len(s.Cluster.Nodes), upOrDown(s.Cluster.Connected))
		for _, node := range s.Cluster.Nodes {
			fmt.Fprintf(w, "\t%s\t%s\t%s\t%s users\n", node.ID, node.Host, node.Version, humanize.Comma(node.Users))
		}
	}
	return w.Flush()
}

func upOrDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}
