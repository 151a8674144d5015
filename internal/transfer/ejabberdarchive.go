package transfer

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// ownRows selects the rows of the table archive that are a user's and not a room's. Old releases left kind empty.
const ownRows = "COALESCE(t.kind, '') IN ('chat', '')"

// findArchives returns those of the page that have one, so that the others cost no query.
func (j *ejabberd) findArchives() (map[*entry]bool, error) {
	found := map[*entry]bool{}
	if j.tables["archive"] == nil {
		return found, nil
	}
	has := "EXISTS (SELECT 1 FROM archive a WHERE " + j.sameUser("a", "u") + ")"
	return found, j.eachRow("users", has, "", "", func(e *entry, _ place, v []string) { found[e] = v[0] == "1" })
}

// readArchive streams one user's. The id that ejabberd gave its clients is the timestamp, in microseconds.
func (j *ejabberd) readArchive(name string, e *entry) error {
	where, args := "username = ?", []string{name}
	if j.hosted() {
		where, args = where+" AND server_host = ?", append(args, j.host)
	}
	at := place{source: "table archive"}
	return j.query("SELECT t.timestamp, t.xml FROM archive t WHERE "+where+" AND "+ownRows+" ORDER BY t.timestamp", args, func(v []string) {
		if strings.HasPrefix(v[1], "\x01") {
			const text = "an archived message is in the form of compress_xml, which only ejabberd reads"
			e.tell(problem{place: at, text: text, kind: kindArchive, count: 1, bad: true, topic: text})
			return
		}
		a := archived{id: v[0], date: v[0]}
		if micros, err := strconv.ParseInt(v[0], 10, 64); err == nil && micros > 0 {
			a.when = plausible(time.UnixMicro(micros))
		}
		var err error
		if a.message, err = parseElement(v[1], ""); err == nil {
			err = e.addArchived(j.archive(e), at, a)
		}
		if err != nil {
			e.reject(at, kindArchive, fmt.Errorf("timestamp %s: %w", v[0], err))
		}
	})
}

// prefs reads archive_prefs, whose lists are Erlang terms: [{<<"local">>,<<"domain">>,<<"resource">>}, …].
func (j *ejabberd) prefs() error {
	return j.eachRow("archive_prefs", "t.def, t.always, t.never", "", "", func(e *entry, at place, v []string) {
		prefs := newElement(nsMAM, "prefs", "default", v[0])
		var fault error
		for i, name := range []string{"always", "never"} {
			term, list := v[1+i], prefs.add(newElement(nsMAM, name))
			parts := optionValues(strings.ReplaceAll(term, "<<>>", `<<"">>`))
			if len(parts)%3 != 0 || len(parts) == 0 && strings.Trim(term, "[]. \n") != "" {
				fault = fmt.Errorf("archive preferences: %.60q is not a list of addresses", term)
				continue
			}
			for jid := range slices.Chunk(parts, 3) {
				list.add(textElement(nsMAM, "jid", strings.TrimSuffix(strings.TrimPrefix(jid[0]+"@", "@")+jid[1]+"/"+jid[2], "/")))
			}
		}
		if fault == nil {
			fault = e.addPrefs(prefs, time.Time{})
		}
		e.reject(at, kindPrefs, fault)
	})
}
