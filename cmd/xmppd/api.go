package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"xmppd/internal/admin"
)

const maxAnswerBytes = 256 << 20 // a full page of sessions with long names

// apiFlags is embedded by each command that asks a running server.
type apiFlags struct {
	configFlag
	DataDir        string `placeholder:"DIR" help:"The server's data directory, which holds the admin token (default: xmppd-data)."`
	AdminListen    string `placeholder:"HOST:PORT" help:"The server's admin address (default: 127.0.0.1:5280)."`
	AdminTokenFile string `placeholder:"FILE" help:"File with the admin token, if it is not in the data directory."`
}

// api is the admin API of a running server.
type api struct{ addr, token string }

func (f *apiFlags) api() (api, error) {
	s, err := f.sources(map[string]string{
		"data-dir": f.DataDir, "admin-listen": f.AdminListen, "admin-token-file": f.AdminTokenFile,
	}).Load()
	if err != nil {
		return api{}, err
	}
	if s.AdminListen == "" {
		return api{}, errors.New("admin-listen is empty, so the server has no admin port to ask")
	}
	token, err := admin.ReadToken(s.AdminTokenPath())
	if err != nil {
		return api{}, fmt.Errorf("%w\nrun this as the server's user, with the --config or --data-dir that it uses", err)
	}
	return api{reachable(s.AdminListen), token}, nil
}

// reachable turns an address that is listened on into one to connect to.
func reachable(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

// call sends fields, if there are any, to a path under /api/v1/, and returns the answer.
func call[T any](ctx context.Context, a api, method, path string, fields map[string]string) (answer T, err error) {
	var body bytes.Buffer
	if fields != nil {
		_ = json.NewEncoder(&body).Encode(fields) // strings always encode
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+a.addr+"/api/v1/"+path, &body)
	if err != nil {
		return answer, err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 70 * time.Second} // never by a proxy
	response, err := client.Do(request)
	if err != nil {
		return answer, fmt.Errorf("no server answers at %s: %w", a.addr, errors.Unwrap(err))
	}
	defer response.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes))
	var refusal struct{ Error string }
	switch status := response.StatusCode; {
	case status == http.StatusUnauthorized:
		return answer, fmt.Errorf("the server at %s has another token; give the --config or --data-dir that it uses", a.addr)
	case status == http.StatusNoContent, status < 300 && decoder.Decode(&answer) == nil:
		return answer, nil
	case status >= 300 && decoder.Decode(&refusal) == nil && refusal.Error != "":
		return answer, fmt.Errorf("%s: %s", a.addr, refusal.Error)
	}
	return answer, fmt.Errorf("%s is not the admin port of an xmppd as new as this one: it answered %s", a.addr, response.Status)
}
