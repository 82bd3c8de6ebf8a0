export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1b2330; --soft: #5c6878; --rule: #dfe3e9;
  --tint: #eef1f5; --blue: #1f5fc4; --green: #17753f; --amber: #9a6200; --red: #bf2a2a;
  --mono: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --card: #1a2029; --ink: #e3e8ef; --soft: #98a4b4; --rule: #313a47;
    --tint: #232b36; --blue: #7db0ff; --green: #5ccb8a; --amber: #e9b34f; --red: #ff8a84; }
}
* { box-sizing: border-box; print-color-adjust: exact; }
body { max-width: 68rem; margin: 0 auto; padding: 2rem 1.25rem; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif; }
header { display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: center; margin-bottom: 1.25rem; }
header time { margin-left: auto; }
header .badge { font-size: 14px; padding: .2rem .8rem; }
h1 { margin: 0; font-size: 1.6rem; }
h2 { margin: 2rem 0 .5rem; font-size: 1.1rem; }
footer { margin-top: 2rem; }
footer, .aside, small, time, dt, th, .gap { color: var(--soft); }
.aside { margin: -.3rem 0 .6rem; }
small { display: block; font-size: 12px; }
time, code, pre, .port, .far { font: 12px/1.5 var(--mono); }
.card { background: var(--card); border: 1px solid var(--rule); border-radius: 8px; overflow-x: auto; }
.error { margin-bottom: 1rem; padding: .25rem 1.1rem; border-left: 4px solid var(--red); overflow-wrap: anywhere; }
.error code, .bad { color: var(--red); }
dl { display: flex; flex-wrap: wrap; gap: .9rem 3rem; margin: 0; padding: 1rem 1.25rem; }
dl .wide { flex-basis: 100%; }
dt, th { font-size: 12px; font-weight: 400; }
dd { margin: 0; font-weight: 600; white-space: pre-line; overflow-wrap: anywhere; }
.badge { padding: .1rem .6rem; border-radius: 1rem; font-size: 12px; font-weight: 600; color: var(--soft);
  background: color-mix(in srgb, currentColor 13%, transparent); }
.badge.ok { color: var(--green); } .badge.warning { color: var(--amber); } .badge.failed { color: var(--red); }
table { width: 100%; border-collapse: collapse; }
th, td { padding: .45rem .8rem; text-align: left; white-space: nowrap; }
td { border-top: 1px solid var(--rule); }
td:last-child { width: 100%; }
.gap { text-align: center; }
.prose { min-width: 18rem; white-space: normal; overflow-wrap: anywhere; }
.track { position: relative; min-width: 8rem; height: 10px; border-radius: 2px; background: var(--tint); }
.track i { position: absolute; height: 100%; min-width: 2px; }
.key { margin-left: .8rem; white-space: nowrap; }
.key i { display: inline-block; width: 10px; height: 10px; margin-right: .3rem; }
i.took { background: var(--blue); } i.temporary { background: #e0a030; }
i.established { background: #2f9e5f; } i.old { background: #8b97a7; }
.ladder { padding-bottom: .8rem; }
.rung { display: grid; grid-template-columns: 6rem 6rem minmax(14rem, 1fr) 6rem 6.5rem; min-width: 39rem; }
.rung > :not(.lane) { padding: .85rem .8rem 0; }
.rung.heading > * { padding-bottom: .4rem; font: 12px/2 system-ui, sans-serif; color: var(--soft); }
.rung > .parties { display: flex; justify-content: space-between; padding-inline: 0; }
.parties b { width: 4.6rem; margin: 0 -2.3rem; border-radius: 5px; text-align: center; background: var(--ink); color: var(--card); }
.port { text-align: right; }
.carrier { font-size: 12px; color: var(--soft); white-space: nowrap; }
summary { cursor: pointer; list-style: none; }
summary:hover, details[open] summary { background: var(--tint); }
.lane { min-width: 0; padding: .2rem 0 .35rem; border-inline: 2px solid var(--rule); text-align: center; overflow-wrap: anywhere; }
.arrow { position: relative; display: block; margin: 0 8px; border-bottom: 1px solid; color: var(--soft); font-size: 13px; }
.arrow b { color: var(--ink); }
.arrow.protected { border-bottom: 3px double; color: var(--blue); }
.arrow.refusal, .arrow.refusal b { color: var(--red); }
.arrow::after { content: ""; position: absolute; bottom: -5.5px; border: 5px solid transparent; }
.arrow.protected::after { bottom: -6.5px; }
.arrow.sent::after { right: -8px; border-left: 9px solid; border-right: 0; }
.arrow.received::after { left: -8px; border-right: 9px solid; border-left: 0; }
.caption { display: block; padding: .2rem 1rem 0; font-size: 13px; white-space: pre-wrap; unicode-bidi: plaintext; }
.note { display: inline-block; max-width: 92%; margin: .45rem 0 0; padding: .15rem .7rem; border-radius: 5px;
  background: var(--tint); color: var(--soft); font-size: 12px; }
pre { margin: 0; padding: .6rem 1.25rem 1rem; background: var(--tint); white-space: pre-wrap; overflow-wrap: anywhere; }
pre small { display: inline; }
@media print { body { background: none; } tr, details { break-inside: avoid; } }
`;
