package transfer

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"xmppd/internal/auth"
)

// hashName is such as SSHA512, pbkdf2_sha256 or SCRAM-SHA-1, and no word that merely begins so.
const hashName = `(s?sha-?\d*|s?md5|[bs]?crypt|argon2(i|d|id)?|pbkdf2|scram)([_.-][\w.-]+)?`

// What a dump writes in place of a password must not become one: anyone could guess it, or read it in the dump.
var (
	noValue = regexp.MustCompile(`(?i)^([(<\[]?(null|nil|none|undefined|redacted)[)>\]]?|[(<\[](blob|binary)\b.*[)>\]]|\\+N|NaN|NA|#?N/A|-|[*!]+)$`)
	mangled = regexp.MustCompile(`^(#(NAME\?|REF!|VALUE!|NUM!|DIV/0!|ERROR!)|\d[.,]\d+E\+\d\d)$`)

	// namedHash says itself what it is.
	namedHash = regexp.MustCompile(`(?i)^(` + strings.Join([]string{
		`!*\$(\w{1,2}|apr1|[\w-]*` + hashName + `)\$\S{20}`, // crypt(3) and its heirs
		`\{` + hashName + `\}`,                              // LDAP, Dovecot, Spring
		`(\{[\w.@-]+\}|\$[\w-]+\$\S*\$)\S{20}`,              // any other of those two forms
		hashName + `[:$]\S{20}`,                             // ejabberd, PostgreSQL, Django
		`md5[[:xdigit:]]{32}$`,                              // an older PostgreSQL
		`==(MULTI_)?SCRAM==,`,                               // MongooseIM
		`\*[[:xdigit:]]{40}$`,                               // MySQL
	}, "|") + `)`)

	// bareHash has the length of a digest, in hex or base64, and may end in a salt. So has many a password that a program made.
	bareHash = regexp.MustCompile(`^((\\x|0x)?([[:xdigit:]]{8}){4,}|[\w+/]{22}==|[\w+/]{27}=|[\w+/]{43}=|[\w+/]{86}==)(:\S+)?$`)
)

const (
	noPasswordHint = "--allow-no-password makes accounts without one, as for login with a JWT"
	literalHint    = "if users really log in with this text, give --literal-passwords"
)

var errSalted = errors.New("the password has a salt or a server key beside it, so it is a stored key and not the password")

// setPassword takes what a source gives as a plain password. An error quotes it only if it is no secret.
func (e *entry) setPassword(password string, o *Options) error {
	switch bare := trim(password); {
	case strings.HasPrefix(bare, ejabberdBanPrefix):
		e.dump.Suspended = true
		return nil
	case o.AllowNoPassword && (password == "" || noValue.MatchString(bare)):
		return nil
	case password == "":
		return errors.New("the password is empty; " + noPasswordHint)
	case noValue.MatchString(bare):
		return fmt.Errorf("the password %.20q stands for no value; %s", bare, noPasswordHint)
	case mangled.MatchString(bare):
		return errors.New("the password is an error or a rounded number that a spreadsheet put in its place; format the column as text, and fill it again")
	case !o.LiteralPasswords && namedHash.MatchString(bare):
		return errors.New("the password is a hash or stored keys, which xmppd cannot check; " + literalHint)
	}
	if err := auth.CheckPassword(password); err != nil {
		return err
	}
	e.password = password
	return nil
}

func (o *Options) mayBeHash(password string) bool {
	return !o.LiteralPasswords && bareHash.MatchString(trim(password))
}
