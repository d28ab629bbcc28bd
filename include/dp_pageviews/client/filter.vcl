# Algorithm 1 in Varnish, with the same cookies as filter.py. See docs/client.md.
#
# Include this file ahead of your own subroutines, and define dp_pageviews_settings.
#
# Varnish fails a request that runs out of header slots or workspace. So the filter works in C, in
# buffers of a fixed size, and checks for room before it writes anything. Without room it does
# nothing: the page is served, and the view is not flagged.

import std;

C{
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Parts of varnishd that inline C is given no header file for. */
void VSHA256_Init(void *);
void VSHA256_Update(void *, const void *, size_t);
void VSHA256_Final(unsigned char *, void *);
void *WS_Alloc(struct ws *, unsigned);
unsigned WS_ReserveAll(struct ws *);
void WS_Release(struct ws *, unsigned);
void *WS_Copy(struct ws *, const void *, int);
void http_SetHeader(struct http *, const char *);
struct dp_http {  /* The start of its `struct http`. */
	unsigned magic;
	uint16_t slots;
	txt *lines;
	unsigned char *flags;
	uint16_t used;
};
#define DP_HTTP_MAGIC 0x6428b5c9
#define DP_FIRST_HEADER 6

/* What must stay free for the settings, for the rest of the site's VCL and for Varnish itself. */
#define DP_SPARE_HEADERS 10
#define DP_SPARE_BYTES 6144

#define DP_MOST_PAGES 100
#define DP_COOKIE_SIZE (sizeof "1.20240601..01234567" + 4 * DP_MOST_PAGES)
#define DP_NAME_SIZE 256
#define DP_NAME "dp_pageviews"

/* The lasting cookie shows that a device keeps cookies. Its value is the same for everyone. */
#define DP_LASTING_NAME DP_NAME "_ok"
#define DP_LASTING_VALUE "1"
#define DP_LASTING_SECONDS (400 * 86400)  /* The longest that browsers allow. */

/* Varnish 7 takes the name as a string, and Varnish 8 as a structure with the same bytes. */
#define DP_HEADER(where, name) (&(const struct gethdr_s){where, (const void *)name})
#define DP_GET(name) VRT_GetHdr(ctx, DP_HEADER(HDR_REQ, name))
#define DP_SET(name, value) VRT_SetHdr(ctx, DP_HEADER(HDR_REQ, name), value, NULL)

struct dp_cookie {
	int has_lasting;  /* Whether the lasting cookie came. The rest is about the daily one. */
	int is_sent;
	char value[DP_COOKIE_SIZE];  /* Empty if it is too long, or was sent with two values. */
};

struct dp_secret {
	unsigned char bytes[64];
	size_t size;
};

struct dp_memory {
	char day[9];
	char seen[4 * DP_MOST_PAGES + 1];  /* The sorted hashes, or "x" to flag nothing more today. */
};

static const char dp_key[] = DP_NAME;  /* Its address names the request's `struct dp_cookie`. */

/* Whether there is room to copy the headers that start with `name` this many times. */
static int dp_has_room(VRT_CTX, const struct http *headers, const char *name, size_t copies) {
	const struct dp_http *http = (const void *)headers, *request = (const void *)ctx->http_req;
	size_t needed = DP_SPARE_BYTES, available = WS_ReserveAll(ctx->ws);
	WS_Release(ctx->ws, 0);
	if (http->magic != DP_HTTP_MAGIC || http->slots - http->used < DP_SPARE_HEADERS
	    || request->slots - request->used < DP_SPARE_HEADERS)
		return 0;
	for (int n = DP_FIRST_HEADER; n < http->used; n++)
		if (http->lines[n].b && !strncasecmp(http->lines[n].b, name, strlen(name)))
			needed += copies * (http->lines[n].e - http->lines[n].b + 8);
	return available >= needed;
}

/* If the text up to `end` is the cookie `name`, return 1 and copy its value, unless too long. */
static int dp_is_named(const char *name, const char *text, const char *end, char *value) {
	text += strspn(text, " \t");
	if (strncmp(text, name, strlen(name)))
		return 0;
	text += strlen(name);
	text += strspn(text, " \t");
	if (*text++ != '=')
		return 0;
	text += strspn(text, " \t");
	while (end > text && (end[-1] == ' ' || end[-1] == '\t'))
		end--;
	if ((size_t)(end - text) < DP_COOKIE_SIZE)
		memcpy(value, text, end - text);
	return 1;
}

/* If the text up to `end` is one of our two cookies, note it. */
static int dp_is_ours(const char *text, const char *end, struct dp_cookie *cookie) {
	char value[DP_COOKIE_SIZE] = "";
	if (dp_is_named(DP_LASTING_NAME, text, end, value)) {
		cookie->has_lasting |= !strcmp(value, DP_LASTING_VALUE);
		return 1;
	}
	if (!dp_is_named(DP_NAME, text, end, value))
		return 0;
	strcpy(cookie->value, cookie->is_sent && strcmp(cookie->value, value) ? "" : value);
	return cookie->is_sent = 1;
}

/* Move our cookies out of the request, so that the page may come from the cache. */
static void dp_take_cookie(VRT_CTX) {
	const struct dp_http *http = (const void *)ctx->http_req;
	if (VRT_priv_task_get(ctx, dp_key) || !dp_has_room(ctx, ctx->http_req, "Cookie:", 2))
		return;
	size_t size = 1;
	for (int n = DP_FIRST_HEADER; n < http->used; n++)
		if (http->lines[n].b && !strncasecmp(http->lines[n].b, "Cookie:", 7))
			size += strlen(http->lines[n].b);
	struct vmod_priv *state = VRT_priv_task(ctx, dp_key);
	struct dp_cookie *cookie = WS_Alloc(ctx->ws, sizeof *cookie);
	char *others = WS_Alloc(ctx->ws, size), *next = others;
	if (!state || !cookie || !others)
		return;
	state->priv = memset(cookie, 0, sizeof *cookie);
	for (int n = DP_FIRST_HEADER; n < http->used; n++) {
		const char *text = http->lines[n].b, *end;
		if (!text || strncasecmp(text, "Cookie:", 7))
			continue;
		for (text += 6; *text; text = end) {  /* `text` is at the separator before a cookie. */
			end = text + 1 + strcspn(text + 1, ";,");
			if (!dp_is_ours(text + 1, end, cookie)) {
				*next = *text == ':' ? ';' : *text;
				memcpy(next + 1, text + 1, end - text - 1);
				next += end - text;
			}
		}
	}
	*next = '\0';
	others += strspn(others, ";, ");
	VRT_UnsetHdr(ctx, DP_HEADER(HDR_REQ, "\007Cookie:"));
	if (*others)
		DP_SET("\007Cookie:", others);
}

/* For a key of at most 64 bytes. A day's key may hold a zero byte, so vmod_digest cannot do this. */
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

/* The first 32 bits of the text's hash under the day's key. */
static unsigned dp_hash(const struct dp_secret *secret, const char *day, const char *text) {
	unsigned char key[32], hash[32];
	char date[11];
	snprintf(date, sizeof date, "%.4s-%.2s-%.2s", day, day + 4, day + 6);
	dp_hmac(secret->bytes, secret->size, date, key);
	dp_hmac(key, sizeof key, text, hash);
	return (unsigned)hash[0] << 24 | hash[1] << 16 | hash[2] << 8 | hash[3];
}

static void dp_write(const struct dp_secret *secret, const struct dp_memory *memory, char *value) {
	char text[DP_COOKIE_SIZE];
	snprintf(text, sizeof text, "cookie 1.%s.%s", memory->day, memory->seen);
	snprintf(value, DP_COOKIE_SIZE, "1.%s.%s.%08x", memory->day, memory->seen,
	    dp_hash(secret, memory->day, text));
}

static void dp_format_time(char *text, size_t size, const char *format, time_t time) {
	struct tm parts;
	strftime(text, size, format, gmtime_r(&time, &parts));
}

/* A cookie that cannot be trusted has used up today. One from an earlier day starts afresh. */
static struct dp_memory dp_read(
    const struct dp_secret *secret, const struct dp_cookie *cookie, time_t now) {
	struct dp_memory today = {"", ""}, sent = {"", ""};
	char tomorrow[9], genuine[DP_COOKIE_SIZE];
	dp_format_time(today.day, sizeof today.day, "%Y%m%d", now);
	dp_format_time(tomorrow, sizeof tomorrow, "%Y%m%d", now + 86400);
	if (!cookie->is_sent)
		return today;
	sscanf(cookie->value, "1.%8[0-9].%400[0123456789abcdefx]", sent.day, sent.seen);
	dp_write(secret, &sent, genuine);
	if (strcmp(cookie->value, genuine) || strcmp(sent.day, tomorrow) > 0)
		strcpy(today.seen, "x");
	else if (strcmp(sent.day, today.day) >= 0)
		return sent;
	return today;
}

/* Add the page to `memory` and return 1, unless it is there already. */
static int dp_remember(const struct dp_secret *secret, struct dp_memory *memory,
    const char *name, long long page_id) {
	char text[DP_NAME_SIZE + 64], hash[5], *place = memory->seen;
	snprintf(text, sizeof text, "page %s %lld", name, page_id);
	snprintf(hash, sizeof hash, "%04x", dp_hash(secret, memory->day, text) >> 16);
	while (strlen(place) >= 4 && strncmp(place, hash, 4) < 0)
		place += 4;
	if (!strncmp(place, hash, 4))
		return 0;
	memmove(place + 4, place, strlen(place) + 1);
	memcpy(place, hash, 4);
	return 1;
}

/* Lower case, without `www.` and `.org`. */
static void dp_project_name(const char *project, char *name) {
	size_t size = 0;
	for (project += strncasecmp(project, "www.", 4) ? 0 : 4; project[size]; size++)
		name[size] = tolower((unsigned char)project[size]);
	name[size] = '\0';
	if (size >= 4 && !strcmp(name + size - 4, ".org"))
		name[size - 4] = '\0';
}

/* Copy the widest of `domains` that the host lies in. Return 0 if it lies in none. */
static int dp_find_domain(const char *host, const char *domains, char *domain) {
	size_t end = strcspn(host, ":"), size;
	for (*domain = '\0'; *(domains += strspn(domains, " .")); domains += size) {
		size = strcspn(domains, " ");
		if (size <= end && size < DP_NAME_SIZE && !strncasecmp(host + end - size, domains, size)
		    && (size == end || host[end - size - 1] == '.') && (!*domain || size < strlen(domain)))
			sprintf(domain, "%.*s", (int)size, domains);
	}
	return *domain != '\0';
}

static const char *dp_or(const char *value, const char *otherwise) {
	return value ? value : otherwise;
}

/* Both cookies have the same scope, so that a browser accepts and sends both or neither. */
static void dp_send_cookie(VRT_CTX, const char *name, const char *value, const char *domain,
    time_t now, time_t expires) {
	char header[DP_COOKIE_SIZE + DP_NAME_SIZE + 224];
	snprintf(header, sizeof header,
	    "Set-Cookie: %s=%s; Expires=%s; Max-Age=%ld; Path=/; HttpOnly; SameSite=Lax; Domain=%s%s",
	    name, value, dp_or(VRT_TIME_string(ctx, expires), ""), (long)(expires - now), domain,
	    strcmp(dp_or(DP_GET("\012DP-Secure:"), "1"), "0") ? "; Secure" : "");
	const char *copy = WS_Copy(ctx->ws, header, -1);
	if (copy)
		http_SetHeader(ctx->http_resp, copy);  /* Beside the backend's own. */
}

static int dp_parse_secret(const char *hex, struct dp_secret *secret) {
	size_t digits = strspn(hex, "0123456789abcdefABCDEF");
	if (hex[digits] || !digits || digits % 2 || digits > 2 * sizeof secret->bytes)
		return 0;
	for (secret->size = 0; 2 * secret->size < digits; secret->size++)
		sscanf(hex + 2 * secret->size, "%2hhx", secret->bytes + secret->size);
	return 1;
}

/* Sets DP-Log, and DP-Private if it sends cookies. They take the place of two response headers. */
static void dp_annotate(VRT_CTX) {
	const struct dp_cookie *cookie = VRT_priv_task_get(ctx, dp_key)->priv;
	const char *project = dp_or(VRT_GetHdr(ctx, DP_HEADER(HDR_RESP, "\013DP-Project:")), "");
	long long page_id = atoll(dp_or(VRT_GetHdr(ctx, DP_HEADER(HDR_RESP, "\013DP-Page-ID:")), ""));
	time_t now = (time_t)VRT_r_now(ctx);
	struct dp_secret secret;
	const char *domains = dp_or(DP_GET("\013DP-Domains:"), "");
	char *rest, name[DP_NAME_SIZE], domain[DP_NAME_SIZE], today[9], time[32], text[DP_COOKIE_SIZE];
	long k = strtol(dp_or(DP_GET("\005DP-K:"), "10"), &rest, 10);
	int has_secret = dp_parse_secret(dp_or(DP_GET("\012DP-Secret:"), ""), &secret);
	VRT_UnsetHdr(ctx, DP_HEADER(HDR_REQ, "\012DP-Secret:"));
	VRT_UnsetHdr(ctx, DP_HEADER(HDR_RESP, "\013DP-Project:"));
	VRT_UnsetHdr(ctx, DP_HEADER(HDR_RESP, "\013DP-Page-ID:"));
	if (!has_secret || *rest || k < 1 || k > DP_MOST_PAGES || strlen(project) >= sizeof name) {
		DP_SET("\007DP-Log:", "dp_error:DP-Secret must be 1 to 64 bytes in hex, "
		    "DP-K from 1 to 100, and DP-Project under 256 characters");
		return;
	}
	if (!domains[strspn(domains, " .")]) {
		DP_SET("\007DP-Log:", "dp_error:DP-Domains is required, such as example.org");
		return;
	}
	dp_project_name(project, name);
	dp_format_time(today, sizeof today, "%Y%m%d", now);
	struct dp_memory memory = dp_read(&secret, cookie, now);
	int include = 0;
	int uses_lasting = strcmp(dp_or(DP_GET("\022DP-Require-Cookie:"), "0"), "1") != 0;
	int is_in_domain = dp_find_domain(dp_or(DP_GET("\005Host:"), ""), domains, domain);
	/* A cookie of another day is from a server whose clock is ahead. */
	if (is_in_domain && !strcmp(memory.day, today)) {
		include = strcmp(memory.seen, "x") && (long)strlen(memory.seen) < 4 * k - 3
		    && (cookie->is_sent || (uses_lasting && cookie->has_lasting))
		    && dp_remember(&secret, &memory, name, page_id);
		/* The lasting cookie is not renewed. So where a proxy passes only one Set-Cookie header,
		 * the lasting cookie cannot keep displacing the daily one. */
		if (uses_lasting && !cookie->has_lasting)
			dp_send_cookie(ctx, DP_LASTING_NAME, DP_LASTING_VALUE, domain, now,
			    now + DP_LASTING_SECONDS);
		dp_write(&secret, &memory, text);
		dp_send_cookie(ctx, DP_NAME, text, domain, now, now - now % 86400 + 86400);
		DP_SET("\013DP-Private:", "1");
	}
	dp_format_time(time, sizeof time, "%Y-%m-%dT%H:%M:%SZ", now);
	snprintf(text, sizeof text, "dp_view:%s,%lld,%s,%d", name, page_id, time, include);
	DP_SET("\007DP-Log:", text);
}

/* Sets DP-Ready if the cookie was read, and there is room to send it back. */
static void dp_check_ready(VRT_CTX) {
	const struct vmod_priv *state = VRT_priv_task_get(ctx, dp_key);
	if (state && state->priv && dp_has_room(ctx, ctx->http_resp, "Cache-Control:", 4))
		DP_SET("\011DP-Ready:", "1");
}
}C

# A reader may send any of these.
sub dp_unset_headers {
    unset req.http.DP-Secret;
    unset req.http.DP-K;
    unset req.http.DP-Domains;
    unset req.http.DP-Secure;
    unset req.http.DP-Require-Cookie;
    unset req.http.DP-Ready;
    unset req.http.DP-Private;
    unset req.http.DP-Log;
}

sub dp_keep_out_of_shared_caches {
    std.collect(resp.http.Cache-Control);
    set resp.http.Cache-Control = "private" + regsuball(", " + resp.http.Cache-Control,
        {"(?i),\s*(?:(?:public|private|s-maxage|proxy-revalidate)(?:="[^"]*"|[^,]*)|$)"}, "");
    unset resp.http.Surrogate-Control;
    unset resp.http.CDN-Cache-Control;
    unset resp.http.Cloudflare-CDN-Cache-Control;
    unset resp.http.Edge-Control;
    unset resp.http.X-Accel-Expires;
}

sub vcl_recv {
    C{ dp_take_cookie(ctx); }C
}

sub vcl_deliver {
    if (req.esi_level == 0 && req.method == "GET" && (resp.status == 200 || resp.status == 304)
        && resp.http.DP-Project && resp.http.DP-Page-ID ~ "^[0-9]{1,18}$") {
        call dp_unset_headers;
        C{ dp_check_ready(ctx); }C
        if (req.http.DP-Ready) {
            call dp_pageviews_settings;
            C{ dp_annotate(ctx); }C
            if (req.http.DP-Private) {
                call dp_keep_out_of_shared_caches;
            }
            std.log(req.http.DP-Log);
            call dp_unset_headers;
        } else {
            std.log("dp_error:Too many headers, or too little workspace");
        }
    }
    unset resp.http.DP-Project;
    unset resp.http.DP-Page-ID;
}
