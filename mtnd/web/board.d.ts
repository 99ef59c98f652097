// The API's forms as the board reads them, for the type checker. /v1/openapi.json defines them.

type Cells = Record<string, string>;
type Point = { lat: number; lon: number };
type Ellipse = { semi_major?: number; semi_minor?: number; angle?: number; confidence?: number };
type Description = { table: string; text: string };
type Address = Partial<
  Record<"number" | "pre_direction" | "name" | "type" | "post_direction" | "community", string>
>;

interface Window {
  trustedTypes?: { createPolicy(name: string, rules: { createHTML(html: string): unknown }): void };
}

interface Message {
  type: string;
  incident_id?: string;
  requestor_incident_id?: string;
  address?: Address;
  cross_streets?: Address[];
  apartment?: string;
  place_name?: string;
  additional_location?: string;
  position?: string;
  county_map?: string;
  thomas_map?: string;
  determinant?: string;
  incident_code?: string;
  response_code?: string;
  equipment?: string;
  equipment_count?: number;
  reporting_party?: { name?: string; phone?: string; location?: string; available?: string };
  text?: string;
  unit_id?: string;
  sender?: string;
  receiver?: string;
}

interface PlanAnswer {
  code: string;
  match: "exact" | "base" | "ambiguous" | "none";
  row?: Cells;
  candidates?: Cells[];
  common?: Cells;
  depends_on?: string[];
  choices?: { line: number; values: Cells; equipment?: string }[];
  equipment?: string;
  descriptions?: Description[];
}

interface Assignment {
  agency: string;
  unit_id: string;
  status: string;
  times: Record<string, string>;
  equipment?: string;
  fills?: number;
  substitute?: boolean;
  response_code?: string;
  passenger_count?: number;
  destination?: string;
  text?: string;
}

interface Incident {
  id: string;
  requestor: string;
  provider: string;
  provider_incident_id?: string;
  via: "mtn" | "eido" | "telephone" | "own";
  state: "requested" | "undelivered" | "acknowledged" | "assigned" | "closed";
  test: boolean;
  urgency: number;
  level?: string;
  owed: number;
  opened: string;
  closed?: string;
  closed_as?: string;
  cancelled?: { time: string; reason: string; by?: string };
  request: Message;
  point?: Point;
  shape?: { kind: string; radius: number };
  unconfirmed?: string[];
  unseen?: { from: string; to: string };
  changes: { time: string; field: string; from: string; to: string; undelivered: boolean }[];
  requests: {
    type: string;
    time: string;
    count: number;
    filled: number;
    late: boolean;
    acknowledged?: string;
    telephoned?: string;
    equipment?: string;
    withdrawn?: boolean;
  }[];
  remarks: { time: string; text: string; undelivered?: boolean; local?: boolean; by?: string }[];
  corrections?: {
    time: string;
    agency: string;
    unit_id: string;
    status: string;
    from: string;
    to?: string;
    by?: string;
    reason?: string;
  }[];
  units: Assignment[];
  gaps?: { from: string; to: string }[];
  plan?: PlanAnswer;
  descriptions?: Description[];
  notice?: string;
}

interface Unit {
  agency: string;
  unit_id: string;
  service: string;
  updated: string;
  equipment?: string;
  status?: string;
  incident_id?: string;
}

interface Alert {
  id: number;
  kind: string;
  time: string;
  text: string;
  count: number;
  incident_id?: string;
}

interface NodeEvent {
  seq: number;
  time: string;
  kind: string;
  role?: string;
  peer?: string;
  direction?: string;
  flag?: string;
  packet?: string;
  message?: Message;
  incident_id?: string;
  text?: string;
  by?: string;
  warnings?: string[];
}

interface CallerLocation {
  id: string;
  status: string;
  final: boolean;
  number?: string;
  phone?: string;
  kind?: string;
  name?: string;
  address?: string[];
  postcode?: string;
  street?: { number: string; name: string };
  flags?: string[];
  operator?: string;
  time?: string;
  grid?: { system: string; x: number | string; y: number | string };
  point?: Point;
  ellipse?: Ellipse;
  altitude?: number;
  direction?: number;
  speed?: number;
  vehicle?: Record<string, string | string[]>;
}

interface Status {
  agency: string;
  time: string;
  seq: number;
  cad: string;
  cad_mode: string;
  circuits: { peer: string; role: string; up: boolean; since: string; via?: string }[];
  eisec: { server: string; state: string }[];
  cluster?: {
    role: "active" | "standby";
    nodes: { name: string; up: boolean; problem?: string }[];
  };
}

interface BoardSettings {
  fitness: Record<string, Record<string, "suits" | "substitute" | "unfit">>;
  map?: { tiles: string; max_zoom: number; attribution?: string };
}
