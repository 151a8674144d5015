package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// completeWord is the hidden command that the scripts call, so that they never fall behind the binary.
const completeWord = "__complete"

// Where xmppd offers nothing, each shell falls back to file names.
var completionScripts = map[string]string{
	"bash": `_xmppd() {
	local IFS=$'\n'
	COMPREPLY=($("$1" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _xmppd xmppd
`,
	"zsh": `#compdef xmppd
_xmppd() {
	local -a offers
	offers=(${(f)"$(${words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#offers )); then compadd -a offers; else _files; fi
}
if [[ $funcstack[1] == _xmppd ]]; then _xmppd "$@"; else compdef _xmppd xmppd; fi
`,
	"fish": `function __xmppd_offers
	set -l word (commandline -ct)
	xmppd __complete (commandline -opc)[2..] "$word"
end
complete -c xmppd -f -n 'count (__xmppd_offers) >/dev/null' -a '(__xmppd_offers)'
`,
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (completionCmd) Help() string {
	return "To load it into this shell:\n\n    source <(xmppd completion bash)"
}

func (cmd *completionCmd) Run(c *console) error {
	_, err := fmt.Fprint(c.out, completionScripts[cmd.Shell])
	return err
}

// complete returns what the last of words could become.
func complete(node *kong.Node, words []string) []string {
	if len(words) == 0 {
		words = []string{""}
	}
	var waiting *kong.Flag // for its value
	for _, word := range words[:len(words)-1] {
		if waiting != nil {
			if word != "=" { // bash splits --flag=value into three words
				waiting = nil
			}
			continue
		}
		if i := slices.IndexFunc(node.Children, func(n *kong.Node) bool { return n.Name == word }); i >= 0 {
			node = node.Children[i]
		}
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			if word == "--"+flag.Name && !flag.IsBool() {
				waiting = flag
			}
		}
	}

	var offers []string
	last := words[len(words)-1]
	switch {
	case waiting != nil:
		offers = waiting.EnumSlice()
	case strings.HasPrefix(last, "-"):
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			offers = append(offers, "--"+flag.Name)
		}
	default:
		for _, child := range node.Children {
			if !child.Hidden {
				offers = append(offers, child.Name)
			}
		}
		for _, argument := range node.Positional {
			offers = append(offers, argument.EnumSlice()...)
		}
	}
	return slices.DeleteFunc(offers, func(offer string) bool { return offer == "" || !strings.HasPrefix(offer, last) })
}
