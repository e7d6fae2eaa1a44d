// The API's JSON as far as the console reads it, and what the type checker does not know of browsers.

interface ApiEvent {
  type: string;
  call: string;
  time: string;
  participant: string;
  mcptt_id: string;
  name?: string;
  overriding: boolean;
  priority: number;
  position: number;
  reason: string;
  cause: number;
  urgency: string;
  owner: string;
  gateway: string;
  epoch: number;
}

interface Claim {
  participant: string;
  mcptt_id: string;
  urgency: string;
  priority: number;
}

interface Grant extends Claim {
  revoked: number | null;
  overriding: boolean;
}

interface Call {
  id: string;
  state: string;
  kind: string;
  urgency: string;
  broadcast: boolean;
  merged_into: string | null;
  floor: { mode: string };
  grants: Grant[];
  queue: Claim[];
  participants: number;
  owner: string;
  epoch: number;
  gateway: string;
}

interface Participant {
  id: string;
  mcptt_id: string;
  role: string;
  functional_alias: string | null;
  participant_type: string | null;
  receive_only: boolean;
  privacy: boolean;
}

interface Process {
  id: string;
  calls: number;
  draining: boolean;
  standbys?: number;
}

interface Reception {
  id: string;
  last_media_ms: number | null;
  last_floor_ms: number | null;
  received: number;
  lost: number;
  jitter_ms: number;
}

interface Turn {
  call: string;
  participant: string;
  mcptt_id: string;
  from: string | null;
  until: string | null;
  priority: number | null;
  ended_by: string | null;
  revoke_cause: number | null;
  name?: string;
  recording?: string;
  urgency?: string;
  voice?: string;
  audio?: string;
}

interface Suggestion {
  id: string;
  name?: string | null;
}

interface GroupSummary {
  id: string;
  name: string | null;
  source: string;
  disabled: boolean;
  member_count: number;
}

interface Rights {
  may_initiate?: boolean;
  may_join?: boolean;
  may_emergency?: boolean;
  may_imminent_peril?: boolean;
  may_alert?: boolean;
  may_see_participants?: boolean;
}

interface SharedRights {
  rights: Rights;
  domain_rights: Record<string, Rights>;
}

interface Group extends GroupSummary, SharedRights {
  settings: { kind: string };
  members: { mcptt_id: string }[];
  warnings: { text: string }[];
  etag: string;
}

interface Members extends SharedRights {
  members: Presence[];
  next: string | null;
}

interface Presence {
  mcptt_id: string;
  name: string;
  registered: boolean | null;
  affiliated: boolean;
  in_call: boolean;
  exceptions: Rights;
}

interface User {
  id: string;
  name: string | null;
  login: string;
  source: string;
  can_log_in: boolean;
  registered: boolean | null;
  groups: string[];
  role: string | null;
  domains: string[] | null;
  twins?: string[];
}

interface Account {
  user: string;
  name: string;
  login: string | null;
  role: string | null;
  may_change_password: boolean;
}

interface Provider {
  authorization_endpoint: string;
  client_id: string;
  scope: string;
}

interface Device {
  id: string;
  kind: string;
  name: string;
  agent: string | null;
  address: string | null;
  since: string;
  tuned_to: string[];
  has_password: boolean;
}

interface Link {
  url: string;
  expires: string;
  qr: string[];
}

interface Point {
  latitude: number;
  longitude: number;
}

interface UserLocation extends Point {
  reported_at: string;
}

interface Alert {
  group: string;
  user: string;
  raised_at: string;
  location: Point | null;
}

declare const sampleRate: number;
declare class AudioWorkletProcessor {
  readonly port: MessagePort;
}
declare function registerProcessor(name: string, processor: new () => AudioWorkletProcessor): void;
