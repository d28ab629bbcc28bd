# Algorithm 1 in Varnish, with the same cookie as filter.py. See docs/client.md.
#
# Include this ahead of your own subroutines, and define dp_pageviews_settings. Headers named DP-*
# serve as variables. They reach neither the backend nor the reader.

import std;

# Each day's key is 32 raw bytes. A VCL string ends at a zero byte, which one key in nine holds, so
# vmod_digest cannot make these hashes. Varnish's own SHA-256 can.
C{
#include <stdio.h>
#include <string.h>
#include <time.h>

void VSHA256_Init(void *);
void VSHA256_Update(void *, const void *, size_t);
void VSHA256_Final(unsigned char *, void *);
void http_SetHeader(struct http *, const char *);

#define DP_HEADER(name) (&(const struct gethdr_s){HDR_REQ, name})
#define DP_GET(name) VRT_GetHdr(ctx, DP_HEADER(name))
#define DP_SET(name, value) VRT_SetHdr(ctx, DP_HEADER(name), value, NULL)

/* For a key of at most 64 bytes. */
static void dp_hmac(const unsigned char *key, size_t size, const char *text, unsigned char *out) {
	uint64_t state[32];
	unsigned char block[64], inner[32];
	for (int is_outer = 0; is_outer < 2; is_outer++) {
		for (size_t i = 0; i < 64; i++)
			block[i] = (i < size ? key[i] : 0) ^ (is_outer ? 0x5c : 0x36);
		VSHA256_Init(state);
		VSHA256_Update(state, block, 64);
		VSHA256_Update(state, is_outer ? (const void *)inner : text, is_outer ? 32 : strlen(text));
		VSHA256_Final(is_outer ? out : inner, state);
	}
}
}C

# DP-Hash = the first eight hex digits of DP-Text's hash under the key of DP-Day.
sub dp_keyed_hash {
    set req.http.DP-Date = regsub(req.http.DP-Day, "(....)(..)(..)", "\1-\2-\3");
    C{
	const char *hex = DP_GET("\012DP-Secret:");
	unsigned char secret[64], key[32], hash[32];
	char digits[9];
	size_t size = 0;
	while (size < 64 && sscanf(hex + 2 * size, "%2hhx", secret + size) == 1)
		size++;
	dp_hmac(secret, size, DP_GET("\010DP-Date:"), key);
	dp_hmac(key, 32, DP_GET("\010DP-Text:"), hash);
	snprintf(digits, 9, "%02x%02x%02x%02x", hash[0], hash[1], hash[2], hash[3]);
	DP_SET("\010DP-Hash:", digits);
    }C
}

# DP-Today and DP-Tomorrow, DP-Time to log, and DP-Expiry at the next UTC midnight.
sub dp_read_clock {
    C{
	time_t now = (time_t)VRT_r_now(ctx), midnight = now - now % 86400 + 86400;
	struct tm parts;
	char text[96];
	strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &parts));
	DP_SET("\010DP-Time:", text);
	strftime(text, sizeof text, "%Y%m%d", &parts);
	DP_SET("\011DP-Today:", text);
	strftime(text, sizeof text, "%Y%m%d", gmtime_r(&midnight, &parts));
	DP_SET("\014DP-Tomorrow:", text);
	snprintf(text, sizeof text, "Expires=%s; Max-Age=%ld",
	    VRT_TIME_string(ctx, midnight), (long)(midnight - now));
	DP_SET("\012DP-Expiry:", text);
    }C
}

# DP-Seen gains DP-Page, in its sorted place.
sub dp_remember_page {
    C{
	const char *seen = DP_GET("\010DP-Seen:"), *page = DP_GET("\010DP-Page:");
	char sorted[408];
	int at = 0;
	while (seen[at] && strncmp(seen + at, page, 4) < 0)
		at += 4;
	snprintf(sorted, sizeof sorted, "%.*s%s%s", at, seen, page, seen + at);
	DP_SET("\010DP-Seen:", sorted);
    }C
}

# DP-Page = the page's hash under the project name DP-Text. Clears DP-Include if DP-Seen has it.
sub dp_look_for_page {
    set req.http.DP-Text = "page " + req.http.DP-Text + " " + req.http.DP-Page-ID;
    call dp_keyed_hash;
    set req.http.DP-Page = regsub(req.http.DP-Hash, "....$", "");
    if (req.http.DP-Page + " " + req.http.DP-Seen ~ "^(....) (?:....)*\1") {
        set req.http.DP-Include = "0";
    }
}

# DP-Written = the cookie for DP-Day and DP-Seen.
sub dp_write {
    set req.http.DP-Written = "1." + req.http.DP-Day + "." + req.http.DP-Seen;
    set req.http.DP-Text = "cookie " + req.http.DP-Written;
    call dp_keyed_hash;
    set req.http.DP-Written += "." + req.http.DP-Hash;
}

# DP-Day and DP-Seen from DP-Cookie. One that cannot be trusted has used up today: "x".
sub dp_read {
    unset req.http.DP-Written;
    if (req.http.DP-Cookie ~ "^1\.[0-9]{8}\.(x|(?:[0-9a-f]{4}){0,100})\.[0-9a-f]{8}$") {
        set req.http.DP-Day = regsub(req.http.DP-Cookie, "^1\.(.{8}).*", "\1");
        set req.http.DP-Seen = regsub(req.http.DP-Cookie, "^.{11}(.*).{9}$", "\1");
        call dp_write;
    }
    if (req.http.DP-Cookie && (!req.http.DP-Written
        || req.http.DP-Cookie != req.http.DP-Written || req.http.DP-Day > req.http.DP-Tomorrow)) {
        set req.http.DP-Day = req.http.DP-Today;
        set req.http.DP-Seen = "x";
    } else if (!req.http.DP-Cookie || req.http.DP-Day < req.http.DP-Today) {
        set req.http.DP-Day = req.http.DP-Today;
        set req.http.DP-Seen = "";
    }
}

sub dp_annotate {
    call dp_read;
    set req.http.DP-Include = "1";
    set req.http.DP-Name = regsuball(std.tolower(req.http.DP-Project), "^www\.|\.org$", "");
    if (req.http.DP-Name != req.http.DP-Project) {  # As version 0.1 may have written the page.
        set req.http.DP-Text = req.http.DP-Project;
        call dp_look_for_page;
        set req.http.DP-Text = req.http.DP-Name + ".org";
        call dp_look_for_page;
        set req.http.DP-Text = "www." + req.http.DP-Name + ".org";
        call dp_look_for_page;
    }
    set req.http.DP-Text = req.http.DP-Name;
    call dp_look_for_page;
    C{
	char number[24];
	snprintf(number, sizeof number, "%zu", strlen(DP_GET("\010DP-Seen:")) / 4);
	DP_SET("\011DP-Pages:", number);
    }C
    if (req.http.DP-Seen == "x" || req.http.DP-Day != req.http.DP-Today
        || std.integer(req.http.DP-Pages, 100) >= std.integer(req.http.DP-K, 0)
        || (req.http.DP-Require-Cookie == "1" && !req.http.DP-Cookie)) {
        set req.http.DP-Include = "0";
    }
    if (req.http.DP-Include == "1") {
        call dp_remember_page;
    }
    call dp_write;
}

sub dp_send_cookie {
    if (req.http.DP-Day != req.http.DP-Today) {  # From a server whose clock is ahead: keep it.
        return;
    }
    set req.http.DP-Text = "Set-Cookie: dp_pageviews=" + req.http.DP-Written + "; "
        + req.http.DP-Expiry + "; Path=/; HttpOnly; SameSite=Lax";
    # The one of DP-Domains that the host lies in.
    set req.http.DP-Host = std.tolower(regsub(req.http.Host, ":.*", "") + " " + req.http.DP-Domains);
    if (req.http.DP-Host ~ "^(?:\S*\.)?(\S+) (?:\S+ )*\1(?: |$)") {
        set req.http.DP-Text += "; Domain="
            + regsub(req.http.DP-Host, "^(?:\S*\.)?(\S+) (?:\S+ )*\1(?: .*)?$", "\1");
    }
    if (req.http.DP-Secure != "0") {
        set req.http.DP-Text += "; Secure";
    }
    C{ http_SetHeader(ctx->http_resp, DP_GET("\010DP-Text:")); }C  # Beside the backend's own.

    std.collect(resp.http.Cache-Control);
    set resp.http.Cache-Control = "private" + regsuball(", " + resp.http.Cache-Control,
        {"(?i),\s*(?:(?:public|private|s-maxage|proxy-revalidate)(?:="[^"]*"|[^,]*)|$)"}, "");
    unset resp.http.Surrogate-Control;
    unset resp.http.CDN-Cache-Control;
}

sub vcl_recv {
    if (req.restarts == 0) {
        unset req.http.DP-Cookie;
        std.collect(req.http.Cookie, "; ");
        if (req.http.Cookie ~ "(?:^|[;,])\s*dp_pageviews\s*=") {
            set req.http.DP-Cookie =
                regsub(req.http.Cookie, "^(?:.*[;,])?\s*dp_pageviews\s*=\s*([^;,\s]*+).*", "\1");
            # Two cookies of this name that disagree make one malformed value.
            if (req.http.Cookie ~ "(?:^|[;,])\s*dp_pageviews=([^;,]*)[;,](?:.*[;,])?\s*dp_pageviews=(?!\1(?:[;,]|$))") {
                set req.http.DP-Cookie = "two";
            }
            set req.http.Cookie = regsub(
                regsuball(req.http.Cookie, "(?:^|[;,])\s*dp_pageviews\s*=[^;,]*", ""), "^[;, ]+", "");
            if (req.http.Cookie == "") {
                unset req.http.Cookie;  # So that the page may come from the cache.
            }
        }
    }
}

sub vcl_backend_fetch {
    unset bereq.http.DP-Cookie;
}

sub vcl_pipe {
    unset bereq.http.DP-Cookie;
}

sub vcl_deliver {
    if (req.esi_level == 0 && req.method == "GET" && (resp.status == 200 || resp.status == 304)
        && resp.http.DP-Project && resp.http.DP-Page-ID ~ "^[0-9]{1,18}$") {
        set req.http.DP-Project = resp.http.DP-Project;
        set req.http.DP-Page-ID = regsub(resp.http.DP-Page-ID, "^0+(?=.)", "");
        set req.http.DP-Secret = "";
        set req.http.DP-K = "10";
        set req.http.DP-Domains = "";
        set req.http.DP-Secure = "1";
        set req.http.DP-Require-Cookie = "0";
        call dp_pageviews_settings;
        if (req.http.DP-Secret ~ "^(?:[0-9a-fA-F]{2}){1,64}$" && req.http.DP-K ~ "^(?:100|[1-9][0-9]?)$") {
            call dp_read_clock;
            call dp_annotate;
            call dp_send_cookie;
            std.log("dp_view:" + req.http.DP-Name + "," + req.http.DP-Page-ID + ","
                + req.http.DP-Time + "," + req.http.DP-Include);
        } else {
            std.log("dp_error:DP-Secret must be 1 to 64 bytes in hex, and DP-K from 1 to 100");
        }
        unset req.http.DP-Secret;
    }
    unset resp.http.DP-Project;
    unset resp.http.DP-Page-ID;
}
