package xep_test

import (
	"crypto/sha1"
	"fmt"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

const (
	nsData     = "urn:xmpp:avatar:data"
	nsMetadata = "urn:xmpp:avatar:metadata"
)

func hashOf(picture string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(picture))) }

func photo(picture string) string {
	return "<PHOTO><TYPE>image/png</TYPE><BINVAL>" + xmpptest.Base64(picture) + "</BINVAL></PHOTO>"
}

func metadata(picture string) string {
	return fmt.Sprintf("<metadata xmlns='%s'><info id='%s' bytes='%d' type='image/png'/></metadata>", nsMetadata, hashOf(picture), len(picture))
}

func publishAvatar(c *xmpptest.Client, picture string, options ...string) {
	c.Set("", publication(nsData, hashOf(picture), "<data xmlns='"+nsData+"'>"+xmpptest.Base64(picture)+"</data>", options...))
	c.Set("", publication(nsMetadata, hashOf(picture), metadata(picture), options...))
}

func update(hash string) string {
	return "<x xmlns='vcard-temp:x:update'><photo>" + hash + "</photo></x>"
}

func TestAvatarFromPEPIsInTheVCardOfThoseWhoMayReadIt(t *testing.T) { // XEP-0398 §3.1, §7
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Login("ana"), srv.Login("ben"), srv.Login("dan")
	ana.Set("", vCard("<FN>Ana</FN>"))
	publishAvatar(ana, "face")
	matches(t, ben.Get("ana@localhost", vCardQuery), "<iq>%s</iq>", vCard("<FN>Ana</FN>"+photo("face")))
	equal(t, "a stranger's photo", dan.Get("ana@localhost", vCardQuery).Child("vCard", "PHOTO").Exists(), false)

	ana.Set("", publication(nsData, hashOf("face"), "<data xmlns='"+nsData+"'>"+xmpptest.Base64("other")+"</data>"))
	equal(t, "a photo with the wrong hash", ben.Get("ana@localhost", vCardQuery).Child("vCard", "PHOTO").Exists(), false)
}

func TestAvatarFromAVCardIsPublished(t *testing.T) { // XEP-0398 §3.2
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Login("ana"), wanting(srv.Endpoint, "ben", nsMetadata), srv.Login("dan")
	ana.Set("", vCard("<PHOTO><TYPE>image/png</TYPE><BINVAL>\n  ZmFj\n  ZQ==\n</BINVAL></PHOTO>"))
	ben.Await(event("ana", "<items><item id='"+hashOf("face")+"'>"+metadata("face")+"</item></items>"))
	data := ben.Get("ana@localhost", pubsub("<items node='%s'><item id='%s'/></items>", nsData, hashOf("face")))
	equal(t, "data", data.Child("pubsub", "items", "item", "data").Text, xmpptest.Base64("face"))
	matches(t, dan.Get("ana@localhost", vCardQuery), "<iq>%s</iq>", vCard(photo("face")))

	ana.Set("", vCard("<FN>Ana</FN>"+photo("face")))
	refused(t, ana.IQ("set", "", vCard("<PHOTO><BINVAL>?</BINVAL></PHOTO>")), "bad-request")
	ben.Never("<message/>")

	ana.Set("", vCard("<FN>Ana</FN>"))
	equal(t, "infos", len(ben.Await(event("ana", "<items><item/></items>")).Child("event", "items", "item", "metadata").Children), 0)
	equal(t, "a removed photo", dan.Get("ana@localhost", vCardQuery).Child("vCard", "PHOTO").Exists(), false)
	equal(t, "its data", itemIDs(dan, "ana@localhost", nsData), "")
}

func TestAvatarHashGoesIntoPresence(t *testing.T) { // XEP-0398 §4
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Login("ana/desk"), srv.Online("ben"), srv.Online("dan")
	publishAvatar(ana, "face")
	ana.Send("<presence><priority>3</priority></presence>")
	ben.Await("<presence from='%s'><priority>3</priority>%s</presence>", ana.JID, update(hashOf("face")))

	// From now on it is there at once.
	ana.Send("<presence id='a'><show>away</show><x xmlns='vcard-temp:x:update'/></presence>")
	away := ben.Await("<presence id='a'/>")
	matches(t, away, "<presence><show>away</show>%s</presence>", update(hashOf("face")))
	equal(t, "children", len(away.Children), 2)
	ana.Send("<presence to='dan@localhost'/>")
	matches(t, dan.Await("<presence from='%s'/>", ana.JID), "<presence>%s</presence>", update(hashOf("face")))

	publishAvatar(ana, "new face")
	ben.Await("<presence><show>away</show>%s</presence>", update(hashOf("new face")))

	ana.Send("<presence id='b'><x xmlns='vcard-temp:x:update'><photo/></x></presence>")
	equal(t, "a hash that the client withholds", ben.Await("<presence id='b'/>").Child("x", "photo").Text, "")
	ana.Send("<presence id='c'/>")
	ben.Await("<presence id='c'>%s</presence>", update(hashOf("new face")))

	ana.Set("", publication(nsMetadata, "off", "<metadata xmlns='"+nsMetadata+"'/>"))
	ben.AwaitFunc("an empty photo", func(e xmpptest.Element) bool {
		return e.Attr["id"] == "c" && e.Child("x", "photo").Exists() && e.Child("x", "photo").Text == ""
	})
}

func TestAvatarOfAnImportedVCardStaysUntilAnotherIsPublished(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("dan"), xmpptest.Account("ana", func(d *account.Dump) {
		d.Documents = []account.Document{{Kind: account.VCard, XML: []byte(vCard(photo("old")))}}
	}))
	dan := srv.Login("dan")
	matches(t, dan.Get("ana@localhost", vCardQuery), "<iq>%s</iq>", vCard(photo("old")))
	publishAvatar(srv.Login("ana"), "new", "access_model=open")
	card := dan.Get("ana@localhost", vCardQuery).Child("vCard")
	matches(t, card, "%s", vCard(photo("new")))
	equal(t, "photos", len(card.Children), 1)
}

func TestAvatarHashLeavesPresenceWhenItsNodeIsClosed(t *testing.T) { // XEP-0398 §7
	srv := xmpptest.Start(t, append(isPhone("ana"), xmpptest.Mutual("ana", "ben"))...)
	ben, ana := srv.Online("ben"), srv.Online("ana/desk")
	shown := func(c *xmpptest.Client) string {
		return ben.Await("<presence from='%s'/>", c.JID).Child("x", "photo").Text
	}
	equal(t, "the hash", shown(ana), hashOf("ana"))
	ana.Set("", owner("<configure node='%s'>%s</configure>", nsMetadata, form("node_config", "access_model=whitelist")))
	equal(t, "the hash of a closed node", shown(ana), "")
	equal(t, "the hash at a login", shown(srv.Online("ana/phone")), "")
}

func TestAvatarOfAnInvisibleUserDoesNotShowHer(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ben, ana := wanting(srv.Endpoint, "ben", nsMetadata), srv.Login("ana")
	ana.Set("", hide)
	publishAvatar(ana, "face")
	ben.Never("<presence from='%s'/>", ana.JID)
	ben.Never("<message/>")
	ana.Set("", reveal)
	ana.Send("<presence/>")
	matches(t, ben.Await("<presence from='%s'/>", ana.JID), "<presence>%s</presence>", update(hashOf("face")))
	ben.Await(event("ana", "<items node='"+nsMetadata+"'/>"))
}
